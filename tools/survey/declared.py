"""What the command lines and the Python API declare."""

import inspect
import typing
from collections.abc import Callable

import click

from tools.survey.facts import NEEDS, Facts

_OURS = ("fieldd.", "labsync.")


def survey_commands(facts: Facts, name: str, command: click.Command) -> None:
    """`--flag`, `--option=`, `argument1`, `$VARIABLE`; with `...` if it may be repeated."""
    context = click.Context(command)
    offered, needed, place = facts[name], facts[name + NEEDS], 0
    for parameter in command.get_params(context):
        if isinstance(parameter, click.Option):
            takes = "" if parameter.is_flag else "="
            spellings = [flag + takes for flag in parameter.opts + parameter.secondary_opts]
        else:
            spellings = [f"argument{(place := place + 1)}"]
        offered.update(spellings)
        if parameter.multiple or parameter.nargs == -1:
            offered.update(f"{spelling}..." for spelling in spellings)
        if parameter.envvar:
            offered.add(f"${parameter.envvar}")
        if parameter.required:
            needed.add(spellings[0])
        for choice in getattr(parameter.type, "choices", ()):
            for spelling in spellings:
                facts[f"{name} {spelling}"].add(choice)
    if isinstance(command, click.Group):
        for word in command.list_commands(context):
            survey_commands(facts, f"{name} {word}", command.get_command(context, word))


def survey_api(facts: Facts) -> None:
    from labsync import api

    facts["labsync.api"].update(api.__all__)
    facts["labsync.api.RECIPES"].update(api.RECIPES)
    public = {getattr(api, name) for name in api.__all__ if inspect.isclass(getattr(api, name))}
    for name in api.__all__:
        subject, thing = f"labsync.api.{name}", getattr(api, name)
        if inspect.isclass(thing):
            _signature(facts, subject, thing)
            _members(facts, subject, thing, public)
        elif callable(thing):
            _function(facts, subject, thing, public)


def _signature(facts: Facts, subject: str, function: Callable[..., object]) -> None:
    """`2.name` may be given second, and `name=` by name."""
    offered, needed = facts[f"{subject}(…)"], facts[f"{subject}(…){NEEDS}"]
    for place, given in enumerate(inspect.signature(function).parameters.values(), 1):
        if given.kind in (given.VAR_POSITIONAL, given.VAR_KEYWORD):
            offered.add("*" if given.kind is given.VAR_POSITIONAL else "**")
            continue
        if given.kind is not given.KEYWORD_ONLY:
            offered.add(f"{place}.{given.name}")
        if given.kind is not given.POSITIONAL_ONLY:
            offered.add(f"{given.name}=")
        if given.default is given.empty:
            needed.add(given.name)


def _function(facts: Facts, subject: str, function: Callable[..., object], seen: set[type]) -> None:
    _signature(facts, subject, function)
    _reachable(facts, f"{subject}()", inspect.signature(function).return_annotation, seen)


def _members(facts: Facts, subject: str, kind: type, seen: set[type]) -> None:
    """Fields, properties and methods. Only what we wrote: the rest depends on Python's version."""
    fields = typing.get_type_hints(kind)
    ours = (base for base in kind.__mro__ if base.__module__.startswith(_OURS))
    for name in {*fields, *(name for base in ours for name in vars(base))}:
        if name.startswith("_"):
            continue
        method = getattr(kind, name, None)
        if name not in fields and inspect.isroutine(method) and callable(method):
            facts[subject].add(f"{name}()")
            _function(facts, f"{subject}.{name}", method, seen)
        else:
            facts[subject].add(name)
            _reachable(facts, f"{subject}.{name}", fields.get(name), seen)


def _reachable(facts: Facts, subject: str, annotation: object, seen: set[type]) -> None:
    """Our classes that a caller gets without naming them. They go by the way to them."""
    if inspect.isclass(annotation) and annotation.__module__.startswith(_OURS):
        if annotation not in seen:
            _members(facts, subject, annotation, seen | {annotation})
    else:
        for inner in typing.get_args(annotation):
            _reachable(facts, subject, inner, seen)
