"""Bring the gettext catalogs up to date with the code, and compile them: `make words`."""

import ast
import io
import re
from collections.abc import Iterator
from pathlib import Path
from string import Formatter

import click
from babel.messages import Catalog, extract, mofile, pofile

import fieldd.cli
import labsync.cli
from fieldd.common import help as help_
from fieldd.common.language import CATALOGS, speaking

ROOT = Path(__file__).parents[1]

Key = str | tuple[str, str]  # a message, or its singular and plural

_PAGES = [("**.html", "jinja2"), ("**.js", "javascript")]
_PAGE_OPTIONS = {"**.html": {"silent": "false"}, "**.js": {"parse_template_string": True}}
_MESSAGE_AT = {"tr": 0, "Phrase": 0, "FindingKind": 2}  # which argument
_CLICKS = {"_": None, "ngettext": (1, 2)}
_CLICK_MODULES = ("core", "decorators", "exceptions", "formatting", "parser", "termui", "types")


def messages() -> set[Key]:
    """Collect all that needs a translation: from code, templates, scripts, the help and click."""
    in_pages = extract.extract_from_dir(ROOT / "labsync", _PAGES, _PAGE_OPTIONS, {"t": None})
    found: set[Key] = {message for _, _, message, _, _ in in_pages}
    for package in ("fieldd", "labsync"):
        found.update(*map(_messages_in, (ROOT / package).rglob("*.py")))
    for name in _CLICK_MODULES:
        path = Path(click.__file__).with_name(f"{name}.py")
        found |= {item[1] for item in extract.extract_from_file("python", path, _CLICKS)}
    found.add("required")  # click looks it up through a variable
    with speaking("en"):
        found |= {*_help_of(fieldd.cli.main), *_help_of(labsync.cli.main)}
    return found - {""}


def _messages_in(path: Path) -> Iterator[str]:
    """Find the messages in Python source.

    Babel's own reader does not look inside f-strings before Python 3.12.
    """
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Call) and (name := getattr(node.func, "id", "")) in _MESSAGE_AT:
            message = node.args[_MESSAGE_AT[name]]
            if isinstance(message, ast.Constant):
                yield str(message.value)
            elif path.parent.name != "common" and path.name != "finding.py":
                raise SystemExit(f"{path}:{node.lineno}: {name}() needs a plain string")


def _help_of(command: click.Command) -> Iterator[str]:
    context = click.Context(command)
    yield help_.description(command)
    usage = command.collect_usage_pieces(context)
    for parameter in command.params:
        yield getattr(parameter, "help", None) or ""
        if not getattr(parameter, "is_flag", False):
            usage.append(parameter.make_metavar(context))
    yield from (word for piece in usage for word in help_.PLACEHOLDER.findall(piece))
    for inner in getattr(command, "commands", {}).values():
        yield from _help_of(inner)


def read(path: Path) -> Catalog:
    with path.open("rb") as file:
        return pofile.read_po(file)


def compiled(catalog: Catalog) -> bytes:
    mofile.write_mo(out := io.BytesIO(), catalog)
    return out.getvalue()


def placeholders(text: str) -> list[str]:
    """Return what a translation must keep: values with their formats, flags and table columns."""
    fields = [f"{{{n}!{c}:{s}}}" for _, n, s, c in Formatter().parse(text) if n is not None]
    columns = re.findall(r",(?=[^\s\d])", text)
    return sorted([*fields, *re.findall(r"%\(\w+\)\w|(?<!\w)--[a-z][a-z-]+", text), *columns])


def faults(catalog: Catalog, wanted: set[Key]) -> Iterator[str]:
    known = {message.id: message for message in catalog if message.id}
    yield from (f"no longer used: {key!r}" for key in known.keys() - wanted)
    for key in wanted:
        sources = [key] if isinstance(key, str) else key
        texts = known[key].string if key in known and not known[key].fuzzy else ""
        texts = [texts] if isinstance(texts, str) else texts
        if not all(texts):
            yield f"not translated: {key!r}"
        elif any(placeholders(a) != placeholders(b) for a, b in zip(sources, texts, strict=False)):
            yield f"placeholders differ: {key!r}"


def update(path: Path, wanted: set[Key]) -> Catalog:
    old = read(path)
    texts = {message.id: message.string for message in old}
    for key in [key for key in texts if key]:
        del old[key]
    for key in sorted(wanted, key=str):
        old.add(key, texts.get(key, "" if isinstance(key, str) else ("", ""))).flags.clear()
    with path.open("wb") as file:
        pofile.write_po(file, old, width=100, sort_output=True)
    path.with_suffix(".mo").write_bytes(compiled(catalog := read(path)))
    return catalog


if __name__ == "__main__":
    needed = messages()
    wrong = [
        f"{path.name}: {fault}"
        for path in sorted(CATALOGS.glob("*.po"))
        for fault in sorted(faults(update(path, needed), needed))
    ]
    raise SystemExit("\n".join(wrong) or None)
