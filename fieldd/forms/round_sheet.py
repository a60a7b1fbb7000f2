"""A round's sheet, as lines for a terminal and as a page to print."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape

from msgspec import Struct

from fieldd.common.language import current_language, tr
from fieldd.common.times import short_time
from fieldd.documents import CardLog, StationList, StationSummary, Visit
from fieldd.finding import Finding
from fieldd.forms.filling import lasting_answers
from fieldd.forms.form import ARRIVAL, FIELDS, SETTINGS
from fieldd.forms.printed import page

_MAKES = {"altus": "ETNA", "smac": "SMAC-MD"}


class Progress(Struct, frozen=True):
    """What has been done at one station of a round, and what is left."""

    stop: StationSummary
    is_listed: bool
    last_visit: Visit | None
    cards: list[CardLog]  # in the recorder
    is_done: bool = False
    is_unfinished: bool = False
    found: list[Finding] = []  # wrong when we left
    fetched: int = 0
    cards_to_import: list[str] = []
    records_undelivered: int = 0
    reports_undelivered: int = 0
    refusals: list[str] = []

    @property
    def title(self) -> str:
        state = tr("unfinished") if self.is_unfinished else tr("to visit")
        state = tr("visited") if self.is_done and not self.is_unfinished else state
        return f"{self.stop.code} {self.stop.name}".strip() + f": {state}"


def facts(one: Progress) -> list[tuple[str, str]]:
    """Return labelled lines: what a visit will need or, once it is done, what is left."""
    rows = [*(_after(one) if one.is_done else _before(one)), *_deliveries(one)]
    return [(label, text) for label, text in rows if text]


def _before(one: Progress) -> Iterator[tuple[str, str]]:
    stop, last = one.stop, one.last_visit
    if not one.is_listed:
        yield tr("Note"), tr("It is not in the lab's list.")
    yield tr("Out of service"), stop.out_of_service
    yield tr("Owner"), stop.owner
    yield tr("Contacts"), stop.contacts
    yield tr("Access"), stop.access
    if stop.latitude is not None and stop.longitude is not None:
        yield tr("Position"), f"{stop.latitude:.5f}, {stop.longitude:.5f}"
    plates = (f"{_MAKES.get(p.make, '')} {p.number}".strip() for p in stop.recorders)
    yield tr("Recorder"), ", ".join(plates)
    for line in stop.equipment:
        yield tr("Equipment"), _in_language(line)
    yield tr("Cards"), "  ".join(f"{card.slot}: {card.serial}" for card in one.cards)
    if last:
        yield tr("Last visit"), f"{last.started:%Y-%m-%d} {last.answers.get('inspector', '')}"
        kept, keys = lasting_answers(last.answers), [f.key + ARRIVAL for f in SETTINGS.fields]
        shown = (f"{FIELDS[k].label} {FIELDS[k].with_unit(kept[k])}" for k in keys if kept.get(k))
        yield SETTINGS.title, "; ".join(shown)
        yield FIELDS["notes"].label, last.answers.get("notes", "")
    yield tr("Visit due"), f"{stop.due:%Y-%m-%d}" if stop.due else ""
    for finding in stop.alarms:
        yield tr("Do"), finding.text
    for task in stop.tasks:
        yield tr("Do"), task.text
    yield tr("Bring"), "; ".join(to_bring([one]))


def _after(one: Progress) -> Iterator[tuple[str, str]]:
    if visit := one.last_visit:
        stored = visit.answers.get("result", "")
        result = FIELDS["result"].shown(stored) or "—"
        if one.found and stored == "ok":
            result = tr("{count} left to do", count=len(one.found))
        yield tr("Visit"), f"{short_time(visit.started)} UTC: {result}"
    for finding in one.found:
        yield tr("Left to do"), finding.text


def _deliveries(one: Progress) -> Iterator[tuple[str, str]]:
    if one.is_done or one.fetched:
        yield tr("Records fetched"), str(one.fetched)
    yield tr("Cards to import"), ", ".join(one.cards_to_import)
    if one.records_undelivered or one.reports_undelivered:
        counts = {"records": one.records_undelivered, "reports": one.reports_undelivered}
        yield tr("Undelivered"), tr("{records} record(s) and {reports} status report(s)", **counts)
    elif one.is_done or one.fetched:
        yield tr("Undelivered"), tr("nothing: the lab has receipted it all")
    for reason in one.refusals:
        yield tr("The lab says"), reason


def to_bring(stations: Sequence[Progress]) -> list[str]:
    things = (thing for one in stations if not one.is_done for thing in one.stop.bring)
    return list(dict.fromkeys(map(_in_language, things)))


def _in_language(words: Mapping[str, str]) -> str:
    return words.get(current_language()) or words["en"]


def summary(stations: Sequence[Progress], listed: StationList | None) -> Iterator[str]:
    if things := to_bring(stations):
        yield tr("Bring: {things}.", things="; ".join(things))
    yield tr(
        "{done} of {count} station(s) visited; {files} file(s) undelivered.",
        done=sum(one.is_done for one in stations),
        count=len(stations),
        files=sum(one.records_undelivered + one.reports_undelivered for one in stations),
    )
    if listed:
        yield tr("The lab's list is of {time} UTC.", time=short_time(listed.made))
    else:
        yield tr(
            "The lab's list has not come yet. Run `fieldd push`, or carry a USB drive to the lab "
            "and back."
        )


def round_page(laptop: str, stations: Sequence[Progress], listed: StationList | None) -> str:
    def block(one: Progress) -> str:
        rows = "".join(
            f'<tr><th>{escape(label)}</th><td style="width: 82%">{escape(text)}</td></tr>'
            for label, text in facts(one)
        )
        heading = f"<h2>{'☑' if one.is_done else '☐'} {escape(one.title)}</h2>"
        return f'<div style="break-inside: avoid">{heading}<table>{rows}</table></div>'

    lines = "".join(f"<p>{escape(line)}</p>" for line in summary(stations, listed))
    return page(
        escape(tr("Round of {laptop}", laptop=laptop)), lines + "".join(map(block, stations))
    )
