"""Reading TOML settings into typed structs, with errors that name the file, key and remedy."""

import difflib
import json
import re
import tomllib
import unicodedata
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import inspect

from fieldd.common.errors import UsageProblem, os_reason
from fieldd.common.language import tr
from fieldd.common.text import decode_text
from fieldd.common.validation import explain

Positive = Annotated[float, msgspec.Meta(gt=0)]
Port = Annotated[int, msgspec.Meta(ge=0, le=65535)]


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Base of every table in a settings file."""


S = TypeVar("S", bound=Settings)
_type_info = cache(inspect.type_info)


def load_settings(path: Path, kind: type[S], newest_version: int = 1) -> S:
    table = read_toml(path)
    version = table.get("version", 1)
    if isinstance(version, int) and version > newest_version:
        raise UsageProblem(
            tr(
                "{path} is version {version}, from a newer release; this one reads up to version "
                "{newest_version}. Upgrade fieldd-labsync.",
                path=path,
                version=version,
                newest_version=newest_version,
            )
        )
    _refuse_unknown_keys(table, _type_info(kind), f"{path}: ", "")
    try:
        return msgspec.convert(table, kind, strict=False)
    except msgspec.ValidationError as error:
        raise UsageProblem(
            tr(
                "{path}: {reason}. Correct it in that file (docs/config.md).",
                path=path,
                reason=explain(error),
            )
        ) from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode_text(path.read_bytes()))
    except OSError as error:
        advice = tr("Check its name and permissions.")
        raise UsageProblem(f"{path}: {os_reason(error)}. {advice}") from None
    except tomllib.TOMLDecodeError as error:
        advice = tr('Write each setting as key = "text" or key = 12.5, with a decimal point.')
        line = re.search(r"line (\d+)", str(error))
        where = tr("line {number}", number=line[1]) if line else tr("the last line")
        if "overwrite" in str(error) or "twice" in str(error):
            advice = tr("A key or table comes twice: keep one.")
        raise UsageProblem(
            tr("{path}: {where} is not valid TOML. {advice}", path=path, where=where, advice=advice)
        ) from None


def _refuse_unknown_keys(value: Any, kind: inspect.Type, file: str, parent: str) -> None:
    if isinstance(kind, inspect.UnionType):
        for option in kind.types:
            _refuse_unknown_keys(value, option, file, parent)
    elif isinstance(kind, inspect.CollectionType) and isinstance(value, list):
        for item in value:
            _refuse_unknown_keys(item, kind.item_type, file, parent)
    elif isinstance(kind, inspect.StructType) and isinstance(value, dict):
        known = {field.encode_name: field.type for field in kind.fields}
        for key, item in value.items():
            if key not in known:
                close = difflib.get_close_matches(key.lower(), known, n=1) or known
                raise UsageProblem(
                    file
                    + tr(
                        "unknown key {parent}{key}. Remove it, or use: {keys}.",
                        parent=parent,
                        key=key,
                        keys=", ".join(close),
                    )
                )
            _refuse_unknown_keys(item, known[key], file, f"{parent}{key}.")


def toml_string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def station_code(text: str) -> str:
    """Return a station's code as both programs store it. It also names the station's folder."""
    code = unicodedata.normalize("NFC", text.strip()).upper()
    if not re.fullmatch(r"\w[\w-]{0,31}", code):
        raise UsageProblem(
            tr("{text!r} is not a station code. Use up to 32 letters, digits, - or _.", text=text)
        )
    return code
