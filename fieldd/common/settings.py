"""Reading TOML settings into typed structs, with errors that name the file, key and mend."""

import difflib
import json
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import inspect

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.text import decode_text

Positive = Annotated[float, msgspec.Meta(gt=0)]
Port = Annotated[int, msgspec.Meta(ge=0, le=65535)]


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Base of every table in a settings file."""


S = TypeVar("S", bound=Settings)


def load_settings(path: Path, kind: type[S], newest_version: int = 1) -> S:
    table = read_toml(path)
    version = table.get("version", 1)
    if isinstance(version, int) and version > newest_version:
        raise UsageProblem(
            tr(
                f"{path} is version {version}, from a newer release; this one reads up to "
                f"version {newest_version}. Upgrade fieldd-labsync.",
                f"{path} tiene la versión {version}, más reciente; este programa lee hasta la "
                f"{newest_version}. Actualice fieldd-labsync.",
            )
        )
    _refuse_unknown_keys(table, inspect.type_info(kind), f"{path}: ", "")
    try:
        return msgspec.convert(table, kind, strict=False)
    except msgspec.ValidationError as error:
        reason, _, key = str(error).partition(" - at `$.")
        where = f"{path}: {key.rstrip('`')}" if key else str(path)
        mend = tr("Correct it in that file", "Corríjalo en ese archivo")
        raise UsageProblem(f"{where}: {reason}. {mend} (docs/config.md).") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode_text(path.read_bytes()))
    except OSError as error:
        mend = tr("Check its name and permissions.", "Revise su nombre y sus permisos.")
        raise UsageProblem(f"{path}: {error.strerror}. {mend}") from None
    except tomllib.TOMLDecodeError as error:
        mend = tr(
            'Write each setting as key = "text" or key = 12.5, with a decimal point.',
            'Escriba cada ajuste como clave = "texto" o clave = 12.5, con punto decimal.',
        )
        raise UsageProblem(f"{path}: {error}. {mend}") from None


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
                        f"unknown key {parent}{key}. Remove it, or use: {', '.join(close)}.",
                        f"clave desconocida {parent}{key}. Quítela o use: {', '.join(close)}.",
                    )
                )
            _refuse_unknown_keys(item, known[key], file, f"{parent}{key}.")


def toml_string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def station_code(text: str) -> str:
    """A station's code as both programs store it. It also names the station's folder."""
    code = unicodedata.normalize("NFC", text.strip()).upper()
    if not re.fullmatch(r"\w[\w-]{0,31}", code):
        raise UsageProblem(
            tr(
                f"{text!r} is not a station code. Use up to 32 letters, digits, - or _.",
                f"{text!r} no es un código de estación. Use hasta 32 letras, cifras, - o _.",
            )
        )
    return code
