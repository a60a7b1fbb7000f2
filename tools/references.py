"""Write the manual's generated pages from the code: `make docs`. A test compares them."""

import importlib
import inspect
import pkgutil
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from string import Formatter
from typing import get_args, get_type_hints

import click

import fieldd.cli
import labsync.cli
from fieldd.finding import FindingKind
from labsync import api
from labsync.processing.measures import MEASURES, Measures

_COMMANDS = """# Commands

Every command takes `--lang en|es`; the default is the locale's. With `--json`, standard output
holds one JSON object a line. The exit status is 0 for success, 1 if a file was unreadable or has an
error finding, and 2 for wrong usage or settings.
"""
_FINDINGS = """# Findings

What each check can report. In JSON a finding has `level`, `code`, `message` and `message_es`.
Scripts should rely on the code, since the wording may change.

"Affects" lists the uses that a finding of that kind can make unreliable. Each finding's own
`affects` holds those that it does, `channels` the indices of its channels (none for all), and
`span_s` the seconds that it is about. A defect that is measured to harm nothing is only a note. A
record is doubtful when the peaks or spectra of one of its channels are unreliable.

| Code | Level | Affects | Message |
|---|---|---|---|"""
_PYTHON = """# The Python API

Import it with `from labsync import api`. These names keep working in later releases; all others may
change. [Getting data](engineer.md#use-python) has an example. An *array* is a NumPy array.
"""


def _leaves(name: str, command: click.Command) -> Iterator[tuple[str, click.Command]]:
    if isinstance(command, click.Group):
        for child, inner in command.commands.items():
            yield from _leaves(f"{name} {child}", inner)
    else:
        yield name, command


def commands() -> str:
    """An option that an earlier command has described in the same words is only named."""
    lines, described = [_COMMANDS], set()
    for program, main in (("fieldd", fieldd.cli.main), ("labsync", labsync.cli.main)):
        for name, command in _leaves(program, main):
            context = click.Context(command)
            usage = " ".join([name, *command.collect_usage_pieces(context)[1:]])
            summary, _, more = inspect.cleandoc(command.help).partition("\n\n\b\n")
            lines += [f"## {usage}\n", f"{summary}\n", *([f"```\n{more}\n```\n"] if more else [])]
            options = [p.get_help_record(context) for p in command.params if p.name != "lang"]
            options = [option for option in options if option]
            new = [
                f"- `{flags}` {text}".rstrip()
                for flags, text in options
                if (flags, text) not in described
            ]
            old = [
                f"`{flags.split()[0].rstrip(',')}`"
                for flags, text in options
                if (flags, text) in described
            ]
            lines += [*new, *([f"- As above: {', '.join(old)}"] if old else []), ""]
            described.update(options)
    return "\n".join(lines)


def finding_kinds() -> list[FindingKind]:
    kinds = set()
    for package in (fieldd, labsync):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                for value in vars(importlib.import_module(module.name)).values():
                    values = value.values() if isinstance(value, dict) else [value]
                    kinds |= {kind for kind in values if isinstance(kind, FindingKind)}
    return sorted(kinds, key=lambda kind: kind.code)


def findings() -> str:
    def wording(kind: FindingKind) -> str:
        return "".join(
            text + (f"*{name}*" if name else "")
            for text, name, _, _ in Formatter().parse(kind.message)
        )

    rows = (
        f"| `{k.code}` | {k.level} | {', '.join(k.affects)} | {wording(k)} |"
        for k in finding_kinds()
    )
    return "\n".join([_FINDINGS, *rows, ""])


def described(value: object) -> tuple[str, dict[str, list[tuple[str, str]]]]:
    """Split a numpydoc docstring into its opening text and each section's (term, meaning) pairs."""
    summary, *parts = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""))
    entry = re.compile(r"^(\S.*)((?:\n+ +.*)*)", re.MULTILINE)
    return summary, {
        title: [(term, " ".join(text.split())) for term, text in entry.findall(body)]
        for title, body in zip(parts[::2], parts[1::2], strict=True)
    }


def _signature(value: Callable[..., object]) -> str:
    """Return the parameters without their types, and with constants as defaults by their names."""
    names = {id(getattr(api, name)): name for name in api.__all__ if name.isupper()}
    names |= {id(recipe): f"RECIPES[{name!r}]" for name, recipe in api.RECIPES.items()}
    shown = []
    for name, parameter in inspect.signature(value).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        default = names.get(id(parameter.default), repr(parameter.default))
        if parameter.default is parameter.empty:
            shown.append(name)
        else:
            shown.append(f"{name}={default if len(default) < 30 else '...'}")
    return ", ".join(shown)


def _table(title: str, entries: list[tuple[str, str]]) -> list[str]:
    rows = [f"| {title} | Type | Meaning |", "|---|---|---|"]
    for term, text in entries:
        name, _, kind = term.partition(" : ") if title != "Returns" else term.rpartition(" : ")
        cells = (name and f"`{name}`", kind, text)
        rows.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return [*rows, ""]


def _attributes(kind: type) -> list[tuple[str, str]]:
    """Return a class's public attributes, from its own docstring or from that of `api`."""
    if kind is not Measures:
        return described(kind)[1].get("Attributes") or described(api)[1][kind.__name__]
    within = "The part in which durations were measured, in s, if there are several earthquakes."
    return [
        *((f"{each.name} : {each.kind.__name__} or None", each.heading) for each in MEASURES),
        ("durations_within_s : (float, float) or None", within),
    ]


def returned_classes() -> dict[type, list[str]]:
    """Map each of our classes that `api` returns and does not export to its public attributes."""
    functions = filter(inspect.isfunction, (getattr(api, name) for name in api.__all__))
    waiting, found = [get_type_hints(each)["return"] for each in functions], {}
    while waiting:
        waiting += get_args(kind := waiting.pop(0))
        is_ours = inspect.isclass(kind) and kind.__module__.startswith(("labsync", "fieldd"))
        if is_ours and kind not in found and kind.__name__ not in api.__all__:
            terms = (term.partition(" : ")[0] for term, _ in _attributes(kind))
            found[kind] = names = ", ".join(terms).split(", ")
            waiting += [hint for name, hint in get_type_hints(kind).items() if name in names]
    return found


def python() -> str:
    lines = [_PYTHON, *_table("Constants", described(api)[1]["Attributes"])]
    for name in (name for name in api.__all__ if not name.isupper()):
        value = getattr(api, name)
        summary, sections = described(value)
        is_exception = inspect.isclass(value) and issubclass(value, Exception)
        call = name if is_exception else f"{name}({_signature(value)})"
        lines += [f"## {name}\n", f"`{call}`\n", f"{summary}\n"]
        for title, entries in sections.items():
            lines += _table(title, entries)
    lines += ["# What the functions return\n", "You need not import these classes.\n"]
    for kind in sorted(returned_classes(), key=lambda kind: kind.__name__):
        lines += [f"### {kind.__name__}\n", *_table("Attributes", _attributes(kind))]
    return "\n".join(lines)


PAGES = {"commands.md": commands, "findings.md": findings, "python.md": python}

if __name__ == "__main__":
    for name, write in PAGES.items():
        (Path(__file__).parents[1] / "docs" / name).write_text(write())
