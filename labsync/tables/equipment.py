"""Tables of equipment and of calibrations. A form or a command is read as one row of them."""

import re
from collections.abc import Callable, Collection, Mapping
from datetime import datetime
from typing import Any, TypeVar

from fieldd.checks.recognition import plain_serial
from fieldd.common.errors import UsageProblem, refusal
from fieldd.common.language import tr
from fieldd.record import GAL_PER_G
from labsync.model.equipment import Calibration, EquipmentKind, Placement
from labsync.notation.codes import catalog_code
from labsync.notation.labels import plain
from labsync.notation.numbers import NUMBER, to_float
from labsync.notation.orientation import Direction, parse_direction
from labsync.tables import times
from labsync.tables.headings import Column, Kind, Table
from labsync.tables.line import Hints, NeedsOption, Reader, TableRow
from labsync.tables.unused import Unused

T = TypeVar("T")

_LONGEST = 200  # characters, chosen: more than a name or a note needs
_MOST_CHANNELS = 99
_KINDS: dict[EquipmentKind, str] = {
    "recorder": "recorder|accelerograph|digiti[sz]er|registrador|acelerografo|digitalizador",
    "sensor": "sensor|accelerometer|acelerometro",
    "battery": "batter(y|ie)|bateria|acumulador",
    "card": "(ic|memory)?card|tarjeta(ic|dememoria)?",
}
_SHELF = "|(the|on|onthe)?shelf|spare|(en)?(el|la)?(bodega|almacen|estante)|repuesto"
_RETIRED = "retired|scrapped|(dad[oa])?(de)?baja"
_V_PER_G = {"": 1.0, "vg": 1.0, "mvg": 1e-3, "vms2": GAL_PER_G / 100, "mvgal": GAL_PER_G / 1000}
_SERIAL = "(sensor)?serial(number|no)?|(numero|num|no|n)?(de)?serie(del?sensor)?|ns|sn"
_SHARED = {
    "station": "(station)?code|station|place|location|((codigo|clave)(de)?(la)?)?estacion|codigo"
    "|clave|lugar|ubicacion",
    "start": "(start(date)?|from|since|installed|(calibration)?date|desde"
    "|(fecha(de)?)?(inicio|instalacion|calibracion)|fecha)[dmay]*",
    "end": "(end(date)?|to|until|removed|hasta|(fecha(de)?)?(fin|retiro))[dmay]*",
}
_SENSITIVITY = "(sensitivity|sensibilidad)"
_OF_PLACEMENTS = _SHARED | {
    "kind": "kind|type|item|equipment(type)?|(tipo|clase)(de)?(equipo)?|equipo",
    "serial": _SERIAL,
    "model": "modelo?",
    "position": "position|slot|posicion|ranura",
    "azimuth": "a[zc]imuth?",
    "note": "notes?|remarks?|comments?|notas?|observacion(es)?|comentarios?",
}
_OF_CALIBRATIONS = _SHARED | {
    "serial": f"{_SERIAL}|sensor",
    "channel": "channel|canal|componente?",
    "old_sensitivity": f"((old|previous){_SENSITIVITY}|{_SENSITIVITY}(anterior|previa))(m?vg)?",
    "sensitivity": f"(new|nueva)?{_SENSITIVITY}(nueva)?(m?vg)?",
    "factor": "(correction|scale)?factor((de)?(correccion|escala))?",
    "frequency_hz": "(natural)?(frequency|frecuencia)(natural)?(hz)?",
    "damping": "damping|amortiguamiento",
    "certificate": "certificate(number|no)?|((numero|no)(de)?)?certificado",
}


def _is_data(table: Table, cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 and not re.match(r"#\D", cells[0])


def _has_calibrations(found: Collection[str]) -> bool:
    is_response = "frequency_hz" in found and "damping" in found  # a site has a frequency too
    is_own = is_response or any(name in found for name in ("sensitivity", "factor", "certificate"))
    return is_own and ("serial" in found or "station" in found) and "start" in found


PLACEMENTS = Kind(_OF_PLACEMENTS, lambda found: "kind" in found and "serial" in found, _is_data)
CALIBRATIONS = Kind(_OF_CALIBRATIONS, _has_calibrations, _is_data)


def is_ours(table: Table) -> bool:
    """Return whether a table is of equipment. A station table may have a column "type" too."""
    kinds = (_kind_named(table.cell(cells, "kind")) for _, cells in table.rows)
    return table.kind is CALIBRATIONS or any(kinds)


def from_table(
    reader: Reader, earlier: list[Placement | Calibration]
) -> list[Placement | Calibration]:
    columns, seen = reader.table.columns, {row.subject: row for row in earlier}
    order = times.date_order(reader, [*columns.get("start", ()), *columns.get("end", ())])

    def read(line: TableRow) -> Placement | Calibration:
        row = (_placement if reader.table.kind is PLACEMENTS else _calibration)(line, order)
        if seen.setdefault(row.subject, row) != row:
            raise line.bad("serial", tr("it comes twice; give each row its start"))
        return row

    return reader.each(read, earlier)


def typed_placement(given: Mapping[str, str]) -> Placement:
    """Read a form's or a command's values. Raises a UsageProblem that names the wrong field."""
    return _typed(PLACEMENTS, given, _placement)


def typed_calibration(given: Mapping[str, str]) -> Calibration:
    return _typed(CALIBRATIONS, given, _calibration)


class _TypedRow(TableRow):
    def bad(self, name: str | Column, fix: str, kind: type[ValueError] = ValueError) -> ValueError:
        fix = tr("write a date such as 1999-01-25") if kind is NeedsOption else fix
        field = name if isinstance(name, str) else name.heading
        shown = f"{text!r}: {fix}" if (text := self.text(name)) else f"{fix[0].upper()}{fix[1:]}"
        raise refusal(**{field: f"{shown}."})


def _typed(kind: Kind, given: Mapping[str, str], read: Callable[[TableRow, None], T]) -> T:
    names = list(kind.columns)
    cells = [" ".join((given.get(name) or "").split()) for name in names]
    table = Table(kind, "", names, {n: [Column(at, n)] for at, n in enumerate(names)}, [(1, cells)])
    return read(_TypedRow(Reader(table, Hints(), Unused()), 1, cells), None)


def _kind_named(text: str) -> EquipmentKind | None:
    found = (k for k, words in _KINDS.items() if re.fullmatch(f"({words})(e?s)?", plain(text)))
    return next(found, None)


def _words(line: TableRow, name: str) -> str:
    if len(text := " ".join(line.text(name).split())) > _LONGEST:
        raise line.bad(name, tr("use {most} characters at most", most=_LONGEST))
    return text


def _code(line: TableRow) -> str:
    try:
        return line.text("station") and catalog_code(line.text("station"))
    except UsageProblem as error:
        raise line.bad("station", str(error).rstrip(".")) from None


def _span(line: TableRow, order: str | None) -> tuple[datetime | None, datetime | None]:
    start, end = times.moment(line, "start", order), times.moment(line, "end", order)
    if start and end and end <= start:
        raise line.bad("end", tr("it must come after the start"))
    return start, end


def _direction(text: str) -> Direction | None:
    if (degrees := to_float(text)) is None:
        return parse_direction(text.replace(",", "."))
    return Direction(azimuth=degrees % 360) if abs(degrees) <= 360 else None


def _placement(line: TableRow, order: str | None) -> Placement:
    if not (kind := _kind_named(line.text("kind"))):
        raise line.bad("kind", tr("write recorder, sensor, battery or card"))
    place, serial, (start, end) = (
        plain(line.text("station")),
        _words(line, "serial"),
        _span(line, order),
    )
    action: Any = "retire" if re.fullmatch(_RETIRED, place) else "install"
    action = "shelve" if re.fullmatch(_SHELF, place) else action
    if not plain_serial(serial) and (action != "install" or kind == "recorder"):
        raise line.bad("serial", tr("give the serial number"))
    if (position := line.value("position", 1, _MOST_CHANNELS // 3) or 1) % 1:
        raise line.bad("position", tr("write a whole number"))
    azimuth = _direction(line.text("azimuth").rstrip("°º "))
    if line.text("azimuth") and (azimuth is None or azimuth.azimuth is None):
        raise line.bad("azimuth", tr("write degrees east of north, or a bearing such as N30E"))
    if azimuth and (action != "install" or kind not in ("recorder", "sensor")):
        raise line.bad("azimuth", tr("only a sensor or a recorder at a station has one"))
    return Placement(
        kind,
        serial if plain_serial(serial) else "",
        action,
        start,
        station=_code(line) if action == "install" else "",
        position=1 if kind == "recorder" else int(position),
        model=_words(line, "model"),
        end=end if action == "install" else None,
        azimuth=azimuth.azimuth if azimuth else None,
        note=_words(line, "note"),
    )


def _with_unit(line: TableRow, name: str) -> tuple[float | None, str]:
    """Return a cell's number, and the unit that the cell gives, or else its heading."""
    match = re.fullmatch(rf"({NUMBER}) ?([^\d.,].*)?", line.text(name).replace("−", "-"), re.ASCII)
    heading = column.heading if (column := line.column(name)) else ""
    headed = re.search(r"[(\[](.*)[)\]]|(%|m?v[/_ ]?g)$", heading, re.IGNORECASE)
    unit = (match and match[2]) or (headed and (headed[1] or headed[2])) or ""
    return to_float(match[1]) if match else None, unit.strip().replace("²", "2")


def _sensitivity(line: TableRow, name: str) -> float | None:
    if not line.text(name):
        return None
    number, unit = _with_unit(line, name)
    if (scale := _V_PER_G.get(plain(unit))) is None or not 0.001 <= (number or 0) * scale <= 200:
        raise line.bad(name, tr("write from 0.001 to 200 V/g, or give its unit, as 1250 mV/g"))
    return round((number or 0) * scale, 12)


def _damping(line: TableRow) -> float | None:
    if not line.text("damping"):
        return None
    number, unit = _with_unit(line, "damping")
    if not 0 < (share := (number or 0) / (100 if unit == "%" else 1)) <= 2:
        raise line.bad("damping", tr("write a fraction of critical, as 0.7, or else 70 %"))
    return round(share, 12)


def _channel(line: TableRow, is_of_sensor: bool) -> str:
    text = line.text("channel").upper()
    if plain(text) in ("", "all", "todos"):
        return ""
    text = str(int(n)) if (n := to_float(text)) and n % 1 == 0 else text
    if is_of_sensor and not re.fullmatch("[123LVT]", text):
        raise line.bad("channel", tr("write 1, 2 or 3, or L, V or T"))
    if not re.fullmatch("[1-9][0-9]?|[LVT][1-9]?", text):
        raise line.bad("channel", tr("write its number, or L, V or T"))
    return text


def _calibration(line: TableRow, order: str | None) -> Calibration:
    serial, (start, end) = _words(line, "serial"), _span(line, order)
    if not (line.text("station") or plain_serial(serial)):
        raise line.bad("serial", tr("give a sensor's serial number, or a station"))
    if start is None:
        raise line.bad("start", tr("give the date from which it holds"))
    hz, _ = _with_unit(line, "frequency_hz")
    found = Calibration(
        start,
        serial=serial if plain_serial(serial) else "",
        station="" if plain_serial(serial) else _code(line),  # a sensor's goes where it goes
        channel=_channel(line, bool(plain_serial(serial))),
        end=end,
        sensitivity=_sensitivity(line, "sensitivity"),
        old_sensitivity=_sensitivity(line, "old_sensitivity"),
        factor=line.value("factor", -1e4, 1e4),
        frequency_hz=line.within("frequency_hz", hz, 0.1, 1e4)
        if line.text("frequency_hz")
        else None,
        damping=_damping(line),
        certificate=_words(line, "certificate"),
    )
    if found.factor is not None and (abs(found.factor) < 1e-4 or found.old_sensitivity):
        raise line.bad("factor", tr("give a factor that is not zero, or else the old sensitivity"))
    if found.old_sensitivity and not found.sensitivity:
        raise line.bad("sensitivity", tr("give the true sensitivity too"))
    if not (found.has_scale or found.frequency_hz or found.damping):
        raise line.bad("sensitivity", tr("give a sensitivity, a factor, a frequency or a damping"))
    return found
