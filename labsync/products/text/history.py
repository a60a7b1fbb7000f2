"""The imports and edits, as people read them."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from urllib.parse import quote

from msgspec import UNSET, Struct
from sqlite_utils import Database

from fieldd.common.language import Phrase, tr
from fieldd.common.times import iso, short_time
from labsync.archive import edit_kinds as kinds
from labsync.catalog import access, earthquakes, records
from labsync.catalog.alerting import alarms
from labsync.catalog.editing import edit_log, effects, listings, uploads
from labsync.catalog.editing.edit_log import HistoryEntry
from labsync.catalog.files import file_row
from labsync.catalog.queries import search
from labsync.catalog.stations import equipment, station_files
from labsync.catalog.stations.station_table import renames
from labsync.model.access import Scope
from labsync.model.design import DesignSpectrum
from labsync.model.epochs import StationEpoch
from labsync.model.ground_motion import AUTOMATIC
from labsync.model.listed import Listed, time_in_id
from labsync.model.owners import Ownership
from labsync.products.text import (
    access_wording,
    equipment_wording,
    import_changes,
    station_file_wording,
)
from labsync.products.text.design_wording import subject
from labsync.products.text.earthquake_names import earthquake_name
from labsync.products.text.import_changes import Difference
from labsync.products.text.model_wording import menu_of
from labsync.products.text.remote import asked
from labsync.products.text.wording import word
from labsync.rules.review import channels_text

_NAMED = 4
_LONGEST_VALUE = 60  # characters; a spectrum's periods would fill the page
_OF_A_RECORD = {
    "station": Phrase("Station"),
    "time": Phrase("Start"),
    "attribute": Phrase("Type"),
    "earthquake": Phrase("Earthquake"),
    "link": Phrase("Earthquake chosen by"),
    "recipe": Phrase("Recipe"),
    "order": Phrase("Order"),
    "highpass": Phrase("High-pass, Hz"),
    "lowpass": Phrase("Low-pass, Hz"),
    "from": Phrase("From, s"),
    "to": Phrase("To, s"),
}


class Change(Struct, frozen=True):
    """A station, record, earthquake or design spectrum, and what an entry did to it."""

    name: str
    page: str | None  # its address on the site, while it has one
    state: str = ""  # in the reader's language, if it came or went
    differences: list[Difference] = []


class HistoryLine(Struct, frozen=True):
    number: int
    time: str
    who: str
    why: str
    kind: str
    what: str
    record: str | None
    undone_by: int | None
    changes: list[Change]
    has_more_changes: bool


def history(db: Database, limit: int | None = None, offset: int = 0) -> list[HistoryLine]:
    """Return the imports and edits as lines of text, newest first."""
    wording = _Wording(db)
    return [wording.line(entry) for entry in edit_log.summaries(db, limit, offset)]


def change_lines(line: HistoryLine) -> Iterator[str]:
    """Yield what an entry changed, a line for each station, record or earthquake."""
    for change in line.changes:
        parts = [
            f"{each.label}: {each.old or each.new}"
            if change.state
            else f"{each.label}: {each.old or '—'} → {each.new or '—'}"
            for each in change.differences
        ]
        if told := "; ".join(filter(None, (change.state, *parts))):
            yield f"· {change.name}: {told}"
    if line.has_more_changes:
        yield "· " + tr("There are more changes than these.")


class _Wording:
    """Names what entries are about, as the catalog knows it today."""

    def __init__(self, db: Database) -> None:
        self._db, self._retired, self._codes = db, renames(db), set(search.station_codes(db))

    def line(self, entry: HistoryEntry) -> HistoryLine:
        edit = entry.edit
        found = effects.worked_out(self._db, entry) if edit.effects is UNSET else edit.effects
        changes = [self._change(effect) for effect in found[: kinds.MOST_EFFECTS]]
        changes += self._of_station_files(entry)
        changes[:0] = self._of_equipment(edit)
        # Several files of one record make one line.
        shown = {repr(each): each for each in changes or self._subjects(edit)}
        count = max(entry.size if edit.effects is UNSET else len(found), len(shown))
        return HistoryLine(
            number=entry.number,
            time=iso(edit.time),
            who=edit.who,
            why=edit.why,
            kind=edit.kind,
            what=self._what(entry),
            record=getattr(edit, "record", None),
            undone_by=entry.undone_by,
            changes=[*shown.values()][: kinds.MOST_EFFECTS],
            has_more_changes=count > kinds.MOST_EFFECTS,
        )

    def _of_station_files(self, entry: HistoryEntry) -> Iterator[Change]:
        """Yield what an entry changes in stations' files. It is not stored, since it is private."""
        for part in (part for part in kinds.parts_of(entry.edit) if isinstance(part, kinds.Filing)):
            own = [each for each in self._revisions if each.number == entry.number]
            for each in own or station_files.said_by(self._db, entry.number, part):
                if found := station_file_wording.differences(self._db, each):
                    yield Change(each.code, self._station(each.code).page, "", found)

    def _of_equipment(self, edit: kinds.AnyEdit) -> Iterator[Change]:
        """Yield what an entry says of equipment, which only operators may read."""
        for part in () if access.is_outsider(self._db) else kinds.parts_of(edit):
            if isinstance(part, kinds.Equipping):
                for row in part.placements + part.calibrations:
                    page = equipment_wording.page_of(getattr(row, "kind", "sensor"), row.serial)
                    page = page or self._station(row.station).page
                    said = import_changes.differences(None, row)
                    yield Change(import_changes.subject(row), page, tr("entered"), said)

    @cached_property
    def _proposals(self) -> dict[str, str]:
        found = equipment.proposals(self._db)
        return {each.id: f"{each.station}, {equipment_wording.proposed(each)}" for each in found}

    @cached_property
    def _revisions(self) -> list[station_files.FileRevision]:
        return list(station_files.revisions(self._db))

    def _what(self, entry: HistoryEntry) -> str:
        return "; ".join(self._describe(each, entry) for each in kinds.parts_of(entry.edit))

    def _describe(self, edit: kinds.AnyEdit, entry: HistoryEntry) -> str:
        # A summary has only the first rows of a list.
        size = entry.size if edit is entry.edit else 0
        of_records = [e for e in entry.edit.effects or () if isinstance(e, kinds.RecordEffect)]
        then = {effect.sha256: effect.before for effect in of_records}
        match edit:
            case kinds.StationImport():
                names = _some((epoch.code for epoch in edit.stations), size)
                return tr("Imported stations: {names}", names=names)
            case kinds.EarthquakeImport():
                names = _some(map(self._listed_name, edit.earthquakes), size, most=2)
                if edit.typed:
                    return tr("Typed the epicentre of {names}", names=names)
                if any(quake.origin for quake in edit.earthquakes):
                    return tr("Imported earthquakes: {names}", names=names)
                return tr("Withdrew earthquake {names}", names=names)
            case kinds.DesignImport():
                names = _some(map(subject, edit.spectra), size)
                return tr("Imported design spectra: {names}", names=names)
            case kinds.ModelImport():
                names = _some(each.name for each in edit.models)
                return tr("Imported ground-motion models: {names}", names=names)
            case kinds.OwnerImport():
                names = _some(map(import_changes.subject, edit.owners), size)
                return tr("Imported owners: {names}", names=names)
            case kinds.ModelChoice():
                [(_, model)] = menu_of([edit.model or AUTOMATIC])
                return tr("Chose the earthquake's model: {model}", model=model)
            case kinds.RowWithdrawal():
                rows = len(edit.starts)
                return tr("Withdrew {count} row(s) of station {code}", count=rows, code=edit.code)
            case kinds.FileWithdrawal():
                named = (
                    (self._file_name(f), self._record(f, then.get(f)).name) for f in edit.files
                )
                names = _some((a if a == b else f"{a} ({b})" for a, b in named), size, most=2)
                return tr("Withdrew file {names}", names=names)
            case kinds.Upload():
                used = [f.name for f in edit.files if f.again or f.fate in ("taken", "reread")]
                names = _some(used, size - len(edit.files) + len(used))
                return tr("Uploaded {names}", names=names)
            case kinds.HourShift():
                names = _some((self._record(each).name for each in edit.starts), most=2)
                return tr("Corrected by {hours:+d} h: {names}", hours=edit.hours, names=names)
            case kinds.Renaming():
                return tr("Renamed {old} to {new}", old=edit.old, new=edit.new)
            case kinds.Undoing():
                said = tr("Undid entry {number}", number=edit.undoes)
                root = edit_log.origin_of(self._db, edit.undoes)
                if root and root.number != edit.undoes:
                    said += " " + tr("(itself an undo, about entry {number})", number=root.number)
                return f"{said}: {self._what(root)}" if root else said
            case kinds.Restricting() | kinds.Lifting() | kinds.Granting() | kinds.Revoking():
                return access_wording.told(edit, self._scope(edit.scope).name)
            case kinds.Filing():
                names = _some((each.code for each in edit.stations), size)
                return station_file_wording.told(edit, names, is_whole=edit is entry.edit)
            case kinds.Equipping():
                decided = (self._proposals.get(key, key) for key in edit.accepts + edit.declines)
                return equipment_wording.told(edit, decided, is_whole=edit is entry.edit)
            case kinds.Requesting():
                what = asked(edit.request)
                return tr("Request to {code}: {what}", code=edit.request.station, what=what)
            case kinds.Acknowledgement():
                row = alarms.get(self._db, edit.alarm)
                alarm = f"{row.station}: {row.finding.text}" if row else edit.alarm
                return tr("Acknowledged alarm {alarm}", alarm=alarm)
            case kinds.Attachment(earthquake=str(key)):
                change = f"{word(edit.kind)} → {self._earthquake(key).name}"
            case kinds.Move() if of_records and (code := of_records[0].after.get("station")):
                change = f"{word(edit.kind)} → {code}"  # not the former code that may be typed
            case _:
                change = record_change(edit)
        name = self._record(edit.record, then.get(edit.record)).name
        return f"{name}: {change}" if edit is entry.edit else change

    def _subjects(self, edit: kinds.AnyEdit) -> Iterator[Change]:
        """Yield what an entry is about, where it changed nothing, or did not keep its effects."""
        match edit:
            case kinds.StationImport() | kinds.Filing():
                yield from map(self._station, dict.fromkeys(row.code for row in edit.stations))
            case kinds.EarthquakeImport():
                keys = listings.earthquakes_near(self._db, edit.earthquakes)
                yield from map(self._earthquake, sorted(keys))
            case kinds.OwnerImport():
                yield from (
                    Change(import_changes.subject(row), None, "", []) for row in edit.owners
                )
            case kinds.ModelChoice():
                yield self._earthquake(edit.earthquake)
            case kinds.RowWithdrawal():
                yield self._station(edit.code)
            case kinds.Renaming():
                own = Difference(tr("Code"), edit.old, edit.new)
                yield Change(
                    edit.new,
                    self._station(edit.new).page or self._station(edit.old).page,
                    "",
                    [own],
                )
            case kinds.AccessEdit():
                yield self._scope(edit.scope)
            case kinds.Requesting():
                yield self._station(edit.request.station)
            case kinds.Acknowledgement() if row := alarms.get(self._db, edit.alarm):
                yield self._station(row.station)
            case kinds.Undoing() if undone := edit_log.summaries_of(self._db, [edit.undoes]):
                for each in self._subjects(undone[0].edit):
                    back = [Difference(d.label, d.new, d.old) for d in each.differences]
                    yield Change(each.name, each.page, "", back)
            case _:
                yield from map(self._record, effects.records_named(edit) or uploads.files_in(edit))

    def _change(self, effect: kinds.Effect) -> Change:
        state = (
            "" if effect.before and effect.after else tr("new") if effect.after else tr("taken out")
        )
        if isinstance(effect, kinds.RecordEffect):
            named = self._record(effect.sha256, effect.before)
            state = state if effect.before else tr("brought back")
            found = [] if state else list(self._record_differences(effect.before, effect.after))
            return Change(named.name, named.page, state, found)
        row = effect.after or effect.before
        match row:
            case Listed():
                name, page = self._listed_name(row), self._earthquake(row.id).page
            case StationEpoch():
                name, page = import_changes.subject(row), self._station(row.code).page
            case DesignSpectrum():
                name, page = subject(row), self._station(row.station).page
            case Ownership():
                name, page = import_changes.subject(row), None
        assert row
        found = import_changes.differences(effect.before if effect.after else None, row)
        if (
            isinstance(row, Listed)
            and isinstance(old := effect.before, Listed)
            and old.id != row.id
        ):
            found.insert(0, Difference("Id", old.id, row.id))
        if not effect.after:
            found = [Difference(each.label, each.new, "") for each in found]
        return Change(
            name, page, state, [Difference(d.label, _short(d.old), _short(d.new)) for d in found]
        )

    def _record_differences(
        self, before: Mapping[str, str], after: Mapping[str, str]
    ) -> Iterator[Difference]:
        for name in dict.fromkeys([*before, *after]):
            if before.get(name) != after.get(name):
                label = str(_OF_A_RECORD.get(name) or _verdict_label(name))
                old, new = (self._value(name, each.get(name)) for each in (before, after))
                yield Difference(label, old, new)

    def _value(self, name: str, text: str | None) -> str:
        if name == "link":
            return tr("an operator") if text else tr("automatic")
        if text and name == "earthquake":
            return self._earthquake(text).name
        if text and name == "time":
            return text.replace("T", " ").rstrip("Z").rstrip("0").rstrip(".") + " UTC"
        if name.startswith("review"):
            return {"accepted": tr("accepted"), "rejected": tr("rejected")}.get(text or "", "")
        return word(text) if text and name == "attribute" else text or ""

    def _scope(self, scope: Scope) -> Change:
        return Change(*access_wording.subject(self._db, scope))

    def _station(self, code: str) -> Change:
        now = self._retired.get(code, code)
        return Change(code, f"/stations/{quote(now, safe='')}" if now in self._codes else None)

    def _earthquake(self, key: str) -> Change:
        if row := earthquakes.get(self._db, key) or earthquakes.successor(self._db, key):
            return Change(self._listed_name(Listed(row.origin)), f"/earthquakes/{row.id}")
        if origin := earthquakes.withdrawn_origin(self._db, key):
            return Change(self._listed_name(Listed(origin)), f"/earthquakes/{key}")
        return Change(short_time(time) if (time := time_in_id(key)) else key, None)

    def _listed_name(self, row: Listed) -> str:
        if origin := row.origin or row.was:
            return f"{earthquake_name(origin)} ({short_time(origin.time)[:16]})"
        return self._earthquake(row.id).name if row.id else row.agency_id or ""

    def _record(self, sha256: str, then: Mapping[str, str] | None = None) -> Change:
        """Name the record that holds a file: by its station and time then, or else now."""
        file = file_row(self._db, sha256)
        row = records.get(self._db, file.record) if file else None
        known = then or ({"station": row.station, "time": row.time or ""} if row else {})
        told = known.get("station"), known.get("time") and short_time(known["time"])
        name = " ".join(filter(None, told)) if all(told) else self._file_name(sha256)
        return Change(name, f"/records/{row.id}" if row else None)

    def _file_name(self, sha256: str) -> str:
        return file.name if (file := file_row(self._db, sha256)) else sha256[:10]


def _verdict_label(name: str) -> str:
    channels = tuple(map(int, name.split()[1:]))
    return tr("Verdict on {what}", what=channels_text(channels))


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 1] + "…"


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


def _some(names: Iterable[str], total: int = 0, most: int = _NAMED) -> str:
    """Join the first few names, and count the others. `total` includes any that were not given."""
    unique = list(dict.fromkeys(given := list(names)))
    more = max(len(unique) - most, 0) + max(total - len(given), 0)
    return ", ".join(unique[:most]) + f" +{more}" * bool(more)
