"""Station tables: a row for each station and span of time, or StationXML."""

import re
from collections.abc import Collection
from datetime import timezone
from typing import Any

from msgspec.structs import replace

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.zones import zone_in
from fieldd.record import Owner
from labsync.model.epochs import LASTING, StationEpoch, parse_sensors
from labsync.model.station_files import FileEntry
from labsync.notation import stationxml
from labsync.notation.codes import catalog_code
from labsync.notation.numbers import to_float
from labsync.notation.orientation import parse_direction, split_labels
from labsync.tables import owners, station_files, times, unused
from labsync.tables.headings import PLACE_COLUMNS, Kind, Table, is_placed
from labsync.tables.line import Reader, TableRow

_COLUMNS = PLACE_COLUMNS | {
    "key": "(instrument)?key|clave(del?)?aparato|llave",
    "code": "(station)?code|cod(igo)?((dela|de)?estacion)?|clave((dela|de)?estacion)?|sta"
    "|stationid|id(dela|de)?estacion|siglas?",
    "name": "(station|site)?name|nombre((dela|de)?estacion)?|sitio|site",
    "station": "station|estacion",  # the code, or the name if there is a code column too
    **owners.COLUMNS,
    "elevation": "(elev(ation|acion)?|altitude?|altura|cota)(m|msnm)?",
    "soil": "soil(type)?|(tipo(de)?)?suelo",
    "vs30": "vs30(medid[oa]|measured)?(k?m|ft)?(p?s|seg|sec)?",
    "site_class": "(site|soil|nehrp)(site)?class|nehrp|clase((del?)?(sitio|suelo)|nehrp)?"
    "|(tipo(de)?)?perfil(del?suelo)?|tipo(de)?sitio",
    "zone": "(seismic|design|micro)?zone|(micro)?zona(sismica|geotecnica|dediseno)?",
    "geology": "geology|geologia",
    "topography": "topography|topografia",
    "shelter": "shelter|housing|caseta|abrigo|sitecondition|condicion.*",
    "reference": "(rock)?reference(station)?|(estacion(de)?)?referencia|estacionbase",
    "instrument": "instrumento?|modelo?|recorder|aparato|equipo|acelerografo",
    "serial": "serial(number|no)?|(numero|num|nro|no?)?(de)?seri(e|al)|ns|sn",
    "orientation": "orientations?|orientacion(es)?|channels|canales",
    "sensors": "sensors|sensores",
    "gal_per_count": "gal(per|por)(count|cuenta)",
    "utc_offset": "utcoffseth?|husohorario|desfaseutc",
    "start": "(start(date|time)?|from|since|desde|(fecha(de)?)?(inicio|instalacion))[dmay]*",
    "end": "(end(date|time)?|to|until|hasta|(fecha(de)?)?(fin|retiro))[dmay]*",
    **station_files.COLUMNS,
}
_OF_SITE = ("soil", "geology", "topography", "shelter", "site_class", "zone")
_TEXTS = ("network", *_OF_SITE, "instrument", "orientation")


def _is_heading(found: Collection[str]) -> bool:
    return ("code" in found or "station" in found) and len(found) > 1


def _is_data(table: Table, cells: list[str]) -> bool:
    """Return whether a row is a station: one with a code or a position is, however damaged."""
    code = table.cell(cells, "code" if "code" in table.columns else "station")
    if any(re.match(r"\W*[NSEWO]? ?\d", table.cell(cells, name)) for name in PLACE_COLUMNS):
        return not code.startswith("#") or code.upper().startswith(("#N/", "#REF", "##"))
    if re.match(r"#|total(es)?\b|\w+:|\*|(\S+ ){3}", code or cells[0], re.IGNORECASE):
        return False
    return sum(map(bool, cells)) > 1 or (bool(code) and " " not in code)


KIND = Kind(_COLUMNS, _is_heading, _is_data)


def from_table(
    reader: Reader, earlier: list[StationEpoch]
) -> tuple[list[StationEpoch], list[FileEntry]]:
    """Return a table's rows, and what they say of their stations' files."""
    columns, seen = reader.table.columns, {(epoch.code, epoch.start): epoch for epoch in earlier}
    order = times.date_order(reader, [*columns.get("start", ()), *columns.get("end", ())])
    sides = [column for _, column in reader.sides.values()]
    if columns.get("serial", [0])[0] in sides:  # "N/S" heads either
        del columns["serial"]

    station_files.drop_misleading(reader)
    visits_order, entries = times.date_order(reader, columns.get("last_visit", [])), []
    # A list of visits or contacts, with no positions, is kept beside the station table.
    adds = not is_placed(reader.table) and any(
        map(station_files.COLUMNS.get, columns.keys() - {"number"})
    )

    def read(line: TableRow) -> StationEpoch:
        epoch = replace(_epoch(line, order), adds=adds)
        if seen.setdefault((epoch.code, epoch.start), epoch) != epoch:
            column = "code" if "code" in columns else "station"
            raise line.bad(column, tr("it comes twice; give each row its start"))
        entry = station_files.entry_in(line, epoch.code, visits_order)
        if entry != FileEntry(epoch.code):
            entries.append((epoch.start, replace(entry, network=epoch.network)))
        return epoch

    epochs = reader.each(read, earlier)
    entries.sort(key=lambda each: (bool(each[0]), each[0]))  # so that a station's last row holds
    return epochs, list(dict.fromkeys(entry for _, entry in entries))


def _utc_offset_h(line: TableRow) -> float | None:
    text = line.text("utc_offset").removesuffix("h").strip()
    if to_float(text) is None and isinstance(zone := zone_in(text), timezone):
        return zone.utcoffset(None).total_seconds() / 3600
    return line.within("utc_offset", to_float(text), -14, 14) if text else None


def _serial(text: str) -> str:
    """Return a serial number without what a spreadsheet adds to a number: 1,496 or 1496.0."""
    found = re.fullmatch(r"([1-9]\d{0,2}(?:[,. ]\d{3})+|\d+)(?:[.,]00?)?", text, re.ASCII)
    return re.sub(r"\D", "", found[1]) if found else text


def _vs30(line: TableRow) -> float | None:
    """Read a Vs30 in m/s. A guess such as "> 760" or "180-360" is left blank, and named."""
    if line.is_words("vs30"):
        return None
    if re.match(r"\d+ ?[-–a] ?\d", line.text("vs30")):
        line.leave(unused.NOT_NUMBERS, line.text("vs30"))
        return None
    return line.length("vs30", "m", 20, 5000)


def _epoch(line: TableRow, order: str | None) -> StationEpoch:
    has_code = line.column("code") is not None
    latitude, longitude = line.place()
    if (latitude is None) != (longitude is None):
        raise line.bad(
            "longitude" if longitude is None else "latitude", tr("give both coordinates")
        )
    if None in map(parse_direction, split_labels(line.text("orientation"))):
        raise line.bad("orientation", tr("write directions such as N00E V N90E"))
    try:
        code = catalog_code(line.text("code" if has_code else "station"))
        reference = line.text("reference") and catalog_code(line.text("reference"))
    except UsageProblem as error:
        raise ValueError(error) from None
    start, end = times.moment(line, "start", order), times.moment(line, "end", order)
    key = line.value("key", 0, 255)
    if start and end and end <= start:
        raise line.bad("end", tr("it must come after the start"))
    epoch = StationEpoch(
        code=code,
        name=line.text("name") or (line.text("station") if has_code else ""),
        latitude=latitude,
        longitude=longitude,
        elevation_m=line.length("elevation", "m", -11000, 9000),
        vs30=_vs30(line),
        reference=reference,
        serial=_serial(line.text("serial")),
        key=None if key is None else int(key),
        sensors=parse_sensors(line.text("sensors")),
        gal_per_count=line.value("gal_per_count", 1e-15, 1e6),
        utc_offset_h=_utc_offset_h(line),
        start=start,
        end=end,
        **{name: line.text(name) for name in _TEXTS},  # type: ignore[arg-type]
    )
    terms = owners.terms_in(line)
    texts = {name: line.text(name) for name in LASTING if line.column(name)} | terms
    return replace(epoch, **terms, cleared=tuple(name for name in texts if not texts[name]))


def from_stationxml(data: bytes) -> list[StationEpoch]:
    """Return a row for each station epoch. One that is listed several times gets all channels."""
    rows: dict[object, StationEpoch] = {}
    for network in stationxml.read_inventory(data):
        for station in network:
            row = _row_of(network, station)
            if same := rows.get(key := (row.network, row.code, row.start)):
                row = replace(row, responses=(*same.responses, *row.responses))
            rows[key] = row
    return list(rows.values())


def _row_of(network: Any, station: Any) -> StationEpoch:
    owner = stationxml.owner_of(network, station) or Owner()
    code = station.alternate_code or station.code
    return StationEpoch(
        code=catalog_code(code.removeprefix(f"{network.code}.")),
        name=station.site.name or "",
        network=network.code,
        latitude=float(station.latitude) if station.latitude or station.longitude else None,
        longitude=float(station.longitude) if station.latitude or station.longitude else None,
        elevation_m=float(station.elevation),
        geology=station.geology or "",
        shelter=station.vault or "",
        vs30=to_float(stationxml.comment_on(station, stationxml.VS30).removesuffix("m/s")),
        site_class=stationxml.comment_on(station, stationxml.SITE_CLASS),
        responses=tuple(stationxml.responses_of(station, network)),
        start=stationxml.moment_of(station.start_date),
        end=stationxml.moment_of(station.end_date),
        owner=stationxml.operator_of(network, station),
        licence=owner.licence,
        citation=owner.citation,
    )
