"""The imports and edits, as people read them."""

from collections.abc import Iterable

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.language import tr
from fieldd.common.times import iso, short_time
from labsync.archive import edit_kinds as kinds
from labsync.catalog.editing import edit_log
from labsync.products.text.design_wording import subject
from labsync.products.text.remote import asked
from labsync.products.text.wording import word
from labsync.rules.review import channels_text

_NAMED = 4


class HistoryLine(Struct, frozen=True):
    number: int
    time: str
    who: str
    why: str
    kind: str
    what: str
    record: str | None
    undone_by: int | None


def history(db: Database, limit: int | None = None, offset: int = 0) -> list[HistoryLine]:
    """Return the imports and edits as lines of text, newest first."""
    return [
        HistoryLine(
            number=entry.number,
            time=iso(entry.edit.time),
            who=entry.edit.who,
            why=entry.edit.why,
            kind=entry.edit.kind,
            what=describe(entry.edit),
            record=getattr(entry.edit, "record", None),
            undone_by=entry.undone_by,
        )
        for entry in edit_log.entries(db, limit, offset)
    ]


def describe(edit: kinds.AnyEdit) -> str:
    match edit:
        case kinds.StationImport():
            return tr("Imported stations: {names}", names=_some(e.code for e in edit.stations))
        case kinds.EarthquakeImport():
            names = _some(quake.id for quake in edit.earthquakes)
            if edit.typed:
                return tr("Typed the epicentre of {names}", names=names)
            if any(quake.origin for quake in edit.earthquakes):
                return tr("Imported earthquakes: {names}", names=names)
            return tr("Withdrew earthquake {names}", names=names)
        case kinds.DesignImport():
            return tr("Imported design spectra: {names}", names=_some(map(subject, edit.spectra)))
        case kinds.RowWithdrawal():
            rows = len(edit.starts)
            return tr("Withdrew {count} row(s) of station {code}", count=rows, code=edit.code)
        case kinds.FileWithdrawal():
            return tr("Withdrew file {names}", names=_some(name[:10] for name in edit.files))
        case kinds.Upload():
            names = _some(file.name for file in edit.files if file.fate in ("taken", "reread"))
            return tr("Uploaded {names}", names=names)
        case kinds.HourShift():
            names = _some(name[:10] for name in edit.starts)
            return tr("Corrected by {hours:+d} h: {names}", hours=edit.hours, names=names)
        case kinds.Renaming():
            return tr("Renamed {old} to {new}", old=edit.old, new=edit.new)
        case kinds.Undoing():
            return tr("Undid entry {number}", number=edit.undoes)
        case kinds.Requesting():
            return tr(
                "Request to {code}: {what}", code=edit.request.station, what=asked(edit.request)
            )
        case kinds.Acknowledgement():
            return tr("Acknowledged alarm {alarm}", alarm=edit.alarm)
    return f"{edit.record[:10]}: {record_change(edit)}"


def record_change(edit: kinds.RecordEdit) -> str:
    match edit:
        case kinds.Attachment():
            new = tr("automatic") if edit.automatic else edit.earthquake
        case kinds.Reclassification():
            new = word(edit.attribute)
        case kinds.Retiming():
            new = short_time(edit.start)
        case kinds.Move():
            new = edit.station
        case kinds.Reviewing():
            what = channels_text(edit.channels)
            if edit.verdict == "accepted":
                return tr("accepted {what}", what=what)
            return tr("rejected {what}", what=what)
        case kinds.Refiltering():
            given = (
                edit.recipe,
                edit.highpass and tr("high-pass {hz} Hz", hz=edit.highpass),
                edit.lowpass and tr("low-pass {hz} Hz", hz=edit.lowpass),
                edit.order and tr("order {order}", order=edit.order),
            )
            parts = [str(value) for value in given if value]
            if edit.window_s:
                first, last = edit.window_s
                parts.append(tr("from {first:g} s", first=first))
                parts += [tr("to {last:g} s", last=last)] if last else []
            new = ", ".join(parts)
    return f"{word(edit.kind)} → {new or '—'}"


def _some(names: Iterable[str]) -> str:
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:_NAMED]) + f" +{len(unique) - _NAMED}" * (len(unique) > _NAMED)
