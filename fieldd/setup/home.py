"""Making a station's home folder."""

from pathlib import Path

import msgspec

from fieldd.common.durable import make_folder, write_durably
from fieldd.common.errors import UsageProblem
from fieldd.common.keys import ensure_key
from fieldd.common.language import tr
from fieldd.common.settings import station_code, toml_string
from fieldd.common.validation import explain
from fieldd.config import CONFIG_NAME, Station, StationConfig
from fieldd.profiles import SHIPPED

Table = dict[str, str | float | bool | None]


def create_station(
    home: Path,
    code: str,
    recorders: list[Table],
    lab: Table | None,
    is_laptop: bool = False,
    **general: str | float,
) -> Station:
    """Write the config, a key, and an editable copy of each profile. A None is left out."""
    if (home / CONFIG_NAME).exists():
        raise UsageProblem(
            tr("{path} exists already. Edit it, or choose another --home.", path=home / CONFIG_NAME)
        )
    top: Table = {"version": 1, "laptop" if is_laptop else "station": station_code(code), **general}
    recorders = [_given({"profile": _profile_name(table)} | table) for table in recorders]
    lab = lab and _given(lab)
    try:
        config = msgspec.convert({**top, "recorder": recorders, "lab": lab}, StationConfig)
    except msgspec.ValidationError as error:
        raise UsageProblem(f"{explain(error)}.") from None
    make_folder(home)
    for name in {str(table["profile"]) for table in recorders if "profile" in table}:
        if not (home / name).exists():
            write_durably(home / name, (SHIPPED / name).read_bytes())
    tables = [_toml("", top), *(_toml("[[recorder]]\n", table) for table in recorders)]
    text = "\n".join([*tables, _toml("[lab]\n", lab)] if lab else tables)
    ensure_key(Station(home, config).key_path)
    write_durably(home / CONFIG_NAME, text.encode(), mode=0o640)  # last: it says that all is there
    return Station.load(home)


def _profile_name(recorder: Table) -> str | None:
    return {"altus": "altus.toml", "folder": None, "sftp": None}.get(
        str(recorder["kind"]), "smac.toml"
    )


def _given(table: Table) -> Table:
    return {key: value for key, value in table.items() if value is not None}


def _toml(heading: str, table: Table) -> str:
    lines = (
        f"{key} = {toml_string(value) if isinstance(value, str) else str(value).lower()}\n"
        for key, value in table.items()
    )
    return heading + "".join(lines)
