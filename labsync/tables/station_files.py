"""The columns of a station table that go into the stations' files, and are not public."""

import re
from datetime import datetime, timedelta

from fieldd.common.language import tr
from fieldd.common.times import now
from fieldd.common.zones import lowered
from labsync.model.station_files import LONGEST_TEXT, FileEntry, is_a_task
from labsync.tables import times, unused
from labsync.tables.line import Reader, TableRow

_VISIT = "(visit|visita|maintenance|mantenimiento|inspection|inspeccion|revision|servic(e|ed|io))"
COLUMNS = {
    "number": "n[oº]?|nro|num|numero|number|item|(site|station)(no|number)"
    "|(no|numero)(de)?(sitio|estacion)",
    "contacts": "(local|site)?contacts?(person|name)?|(persona|nombre|datos)?(del?)?contactos?"
    "|responsable|encargad[oa]|custodio|caretaker|keyholder",
    "phone": "(contact)?(tel(ephone|efonos?)?|phones?(number)?|mobile|cel(ular)?|movil|whatsapp"
    "|e?mail|correo(electronico)?)((del?)?contacto)?",
    "access": "(site)?access(notes?|instructions)?|(notas?|instrucciones)?(de)?acceso|directions"
    "|como(llegar|entrar)",
    "state": "(station|operating)?(state|status)|estado((dela)?estacion|operativo|actual)?|estatus"
    "|situacion",
    "reason": "reason|motivo|causa",
    "last_visit": f"((date(of)?)?last{_VISIT}(date)?|(visit|maintenance|inspection)date"
    f"|(fecha(de)?(la|l)?)?ultim[oa]{_VISIT}|fecha(de)?(la|l)?{_VISIT})[dmay]*",
    "visit_count": "(total|no|num|numero|number)?(de|of)?visita?s",
    "tasks": "(open)?tasks?|todo|pending|tareas?(pendientes)?|pendientes?",
    "remarks": "remarks?|notes?|comments?|observations?|observacion(es)?|obs|notas?|comentarios?",
}
_IN_SERVICE = re.compile(
    r"(in service|en servicio|activ[eoa]|operati(ng|onal|v[oa])|operando|en operacion|open|ok"
    r"|working|funcionando|en funcionamiento|instalad[oa])\.?"
)
_OUT = re.compile(
    r"\b(out of (service|order)|fuera de (servicio|operacion|funcionamiento)|inactiv[eoa]|closed"
    r"|retir(ed|ad[oa])|removed|cerrad[oa]|suspend(ed|id[oa])|desinstalad[oa]|not working"
    r"|no (funciona|opera|operativ[oa]))\b"
)
_OF_DATA = re.compile(r"open|closed|public[oa]?|restricted|partial|abierto|restringido|libre")


def drop_misleading(reader: Reader) -> None:
    """Leave out the columns whose cells show that their heading means something else."""
    columns = reader.table.columns

    def cells(name: str) -> list[str]:
        found = (
            lowered(cell).strip() for c in columns.get(name, ()) for cell in reader.table.values(c)
        )
        return [cell for cell in found if cell.strip("-—")]

    # "Estado" may be Guerrero, and "Access" may say who gets the records.
    if not any(_IN_SERVICE.fullmatch(cell) or _OUT.match(cell) for cell in cells("state")):
        columns.pop("state", None)
        columns.pop("reason", None)
    if cells("access") and all(map(_OF_DATA.fullmatch, cells("access"))):
        del columns["access"]


def entry_in(line: TableRow, code: str, date_order: str | None) -> FileEntry:
    """Return what a row says of its station's file. A blank cell says nothing."""
    tasks, remarks = _cells(line, "tasks"), _cells(line, "remarks")
    if _OUT.search(lowered(" ".join(remarks))) and not line.column("state"):
        line.reader.left.add(unused.PERHAPS_OUT, code)
    if line.column("last_visit") and not line.column("tasks"):  # they are that visit's notes
        tasks, remarks = remarks, []
    count = line.text("visit_count")
    if count and not re.fullmatch(r"[0-9]{1,6}([.,]0+)?", count):
        line.leave(unused.NOT_NUMBERS, count[:30])
        count = ""
    return FileEntry(
        code,
        number=" ".join(_cells(line, "number")) or None,
        contacts=", ".join(_cells(line, "contacts") + _cells(line, "phone")) or None,
        access="\n".join(_cells(line, "access")) or None,
        remarks="\n".join(remarks) or None,
        out_of_service=_why_out(line),
        last_visit=_last_visit(line, date_order),
        visit_count=int(re.split("[.,]", count)[0]) if count else None,
        listed_tasks=tuple(filter(is_a_task, tasks)),
    )


def _last_visit(line: TableRow, order: str | None) -> datetime | None:
    """Read the date. One that is wrong is named, and does not keep the stations out."""
    try:
        day = times.moment(line, "last_visit", order)
        if day and day > now() + timedelta(days=1):
            raise line.bad("last_visit", tr("it is in the future"))
    except ValueError as error:
        line.leave(unused.NOT_DATES, str(error).rstrip("."))
        return None
    return day


def _cells(line: TableRow, name: str) -> list[str]:
    """Return the text of each column of a kind, such as two of telephones."""
    found = {column: line.text(column) for column in line.reader.table.columns.get(name, ())}
    for column in (column for column, text in found.items() if len(text) > LONGEST_TEXT):
        raise ValueError(
            tr("{key} is longer than {most} characters.", key=column.heading, most=LONGEST_TEXT)
        )
    return list(filter(None, found.values()))


def _why_out(line: TableRow) -> str | None:
    state, reason = line.text("state"), _cells(line, "reason")
    if _OUT.match(lowered(state)):
        return ": ".join([state, *reason])
    if _IN_SERVICE.fullmatch(lowered(state)):
        return ""
    if state:
        line.leave(unused.NOT_STATES, state[:30])
    return None
