"""The sheets of a trip, as lines for a terminal and as pages to print, at lab and laptop."""

import re
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from itertools import groupby
from textwrap import shorten
from typing import NamedTuple

from msgspec import Struct

from fieldd.common.language import current_language, tr
from fieldd.common.times import short_time
from fieldd.documents import CardLog, StationList, StationSummary, Task, Visit
from fieldd.finding import Finding
from fieldd.forms.filling import lasting_answers
from fieldd.forms.form import ARRIVAL, DEPARTURE, FIELDS, POWER, SETTINGS
from fieldd.forms.printed import page

_MAKES = {"altus": "ETNA", "smac": "SMAC-MD"}
_STYLE = """
body { font-size: 10pt; line-height: 1.3 } h1 { text-transform: none; overflow-wrap: anywhere }
h2 { font-size: 10pt; margin-top: 5mm } ul { list-style: none; padding: 0 } li { margin: 1mm 0 }
th, td { width: auto; padding: 1mm; vertical-align: top; border-bottom: 1px dotted #777 }
td { font-weight: normal } td p { margin: 0 0 .6mm; white-space: pre-line }
tr { break-inside: avoid }
.route td:first-child { width: 33% } .route td:nth-child(2) { white-space: nowrap }
section { break-before: page } section th { width: 20%; font-weight: bold }
.photos { display: grid; grid-template-columns: repeat(3, 1fr); gap: 3mm; margin-top: 3mm }
figure { margin: 0; font-size: 8pt; overflow-wrap: anywhere }
img { max-width: 100%; max-height: 55mm }
@media screen { section { margin-top: 10mm; padding-top: 4mm; border-top: 3px double } }
@media screen { section h2 { display: none } }
"""


class Picture(NamedTuple):
    caption: str
    jpeg: bytes  # empty if it could not be read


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
    rows = [*_way_in(one.stop), *(_after if one.is_done else _before)(one), *_deliveries(one)]
    return [(label, text) for label, text in rows if text]


def _way_in(stop: StationSummary) -> Iterator[tuple[str, str]]:
    yield tr("Out of service"), stop.out_of_service
    yield tr("Contacts"), stop.contacts
    yield tr("Access notes"), stop.access


def _before(one: Progress) -> Iterator[tuple[str, str]]:
    stop, last = one.stop, one.last_visit
    if not one.is_listed:
        yield tr("Note"), tr("It is not in the lab's list.")
    yield tr("Owner"), stop.owner
    yield tr("Remarks"), stop.remarks
    if stop.latitude is not None and stop.longitude is not None:
        yield tr("Position"), f"{stop.latitude:.5f}, {stop.longitude:.5f}"
    lines = [*map(_in_language, stop.equipment)]
    words = {word for line in lines for word in re.findall(r"\w+", line)}
    others = (plate for plate in stop.recorders if plate.number not in words)
    yield tr("Recorder"), ", ".join(f"{_MAKES.get(p.make, '')} {p.number}".strip() for p in others)
    for line in lines:
        yield tr("Equipment"), line
    yield tr("Cards"), "  ".join(f"{card.slot}: {card.serial}" for card in one.cards)
    if stop.visited and not (last and last.started.date() >= stop.visited.date()):
        yield tr("Last visit"), tr("{day:%Y-%m-%d}, with no form on file", day=stop.visited)
    if last:
        yield tr("Last visit"), f"{last.started:%Y-%m-%d} {last.answers.get('inspector', '')}"
        kept, keys = lasting_answers(last.answers), [f.key + ARRIVAL for f in SETTINGS.fields]
        shown = (f"{FIELDS[k].label} {FIELDS[k].with_unit(kept[k])}" for k in keys if kept.get(k))
        yield SETTINGS.title, "; ".join(shown)
        read = (f"{FIELDS[k].label} {FIELDS[k].with_unit(text)}" for k, text in _readings(last))
        yield POWER.title, "; ".join(read)
        if not stop.visited or last.started > stop.visited:  # or else the lab has made them a task
            yield FIELDS["notes"].label, last.answers.get("notes", "")
    yield tr("Visit due"), _due(stop)
    for finding in stop.alarms:
        yield tr("Do"), finding.text
    for task in stop.tasks:
        yield tr("Do"), task.text
    yield tr("Bring"), "; ".join(to_bring([one]))


def _readings(visit: Visit) -> Iterator[tuple[str, str]]:
    """Yield each power reading as it was left."""
    for key in (field.key for field in POWER.fields):
        if text := visit.answers.get(key + DEPARTURE) or visit.answers.get(key + ARRIVAL):
            yield key + ARRIVAL, text


def _after(one: Progress) -> Iterator[tuple[str, str]]:
    if visit := one.last_visit:
        stored = visit.answers.get("result", "")
        result = FIELDS["result"].shown(stored) or "—"
        if one.found and stored == "ok":
            result = tr("{count} left to do", count=len(one.found))
        yield tr("Visit"), f"{short_time(visit.started)} UTC: {result}"
    for finding in one.found:
        yield tr("Left to do"), finding.text
    for task in _tasks_left(one):
        yield tr("Left to do"), task.text


def _tasks_left(one: Progress) -> list[Task]:
    done = one.last_visit.tasks_done if one.last_visit and one.is_done else ()
    return [task for task in one.stop.tasks if task not in done]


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
    return list(_needed_at(stations))


def _needed_at(stations: Sequence[Progress]) -> dict[str, list[str]]:
    """Return each thing to bring, with the stations still to visit that need it."""
    found: dict[str, list[str]] = {}
    for one in (one for one in stations if not one.is_done):
        for thing in map(_in_language, one.stop.bring):
            found.setdefault(thing, []).append(one.stop.code)
    return found


def _in_language(words: Mapping[str, str]) -> str:
    return words.get(current_language()) or words["en"]


def summary(stations: Sequence[Progress], listed: StationList | None) -> Iterator[str]:
    if things := to_bring(stations):
        yield tr("Bring: {things}.", things="; ".join(things))
    yield from _how_far(stations, listed)


def _how_far(stations: Sequence[Progress], listed: StationList | None) -> Iterator[str]:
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
    title = tr("Round of {laptop}", laptop=laptop)
    return trip_page(title, stations, _how_far(stations, listed), {})


def trip_page(
    title: str,
    stations: Sequence[Progress],
    lines: Iterable[str],
    pictures: Mapping[str, Sequence[Picture]],
) -> str:
    """Return a first page with the stations and what to bring, and then a page for each station."""
    headings = tr("Station"), tr("Visit due"), tr("Alarms and tasks")
    route = "".join(
        f"<tr><td>{_box(one.is_done)} <b>{escape(one.stop.code)}</b> {escape(one.stop.name)}</td>"
        f"<td>{_due(one.stop)}</td><td>{_in_brief(one)}</td></tr>"
        for one in stations
    )
    things = (
        f"<li>☐ {escape(thing)} <small>{escape(', '.join(codes))}</small></li>"
        for thing, codes in _needed_at(stations).items()
    )
    return page(
        escape(title),
        f"<style>{_STYLE}</style>{''.join(f'<p>{escape(line)}</p>' for line in lines)}"
        f"<h2>{tr('Bring')}</h2>"
        f"<ul>{''.join(things) or tr('Nothing beyond the routine inspection.')}</ul>"
        f'<h2>{tr("Stations")} ({len(stations)})</h2><table class="route">'
        f"<thead><tr>{''.join(f'<th>{each}</th>' for each in headings)}</tr></thead>{route}</table>"
        + "".join(_sheet(one, pictures.get(one.stop.code, ())) for one in stations),
    )


def _sheet(one: Progress, pictures: Sequence[Picture]) -> str:
    to_tick = tr("Do"), tr("Left to do")
    rows = "".join(
        f"<tr><th>{escape(label)}</th><td>"
        + "".join(f"<p>{'☐ ' * (label in to_tick)}{escape(text)}</p>" for _, text in group)
        + "</td></tr>"
        for label, group in groupby(facts(one), key=lambda fact: fact[0])
    )
    figures = "".join(
        "<figure>"
        + f'<img alt="" src="data:image/jpeg;base64,{b64encode(jpeg).decode()}">' * bool(jpeg)
        + f"<figcaption>{escape(caption)}</figcaption></figure>"
        for caption, jpeg in pictures
    )
    return (
        f"<section><h1>{_box(one.is_done)} {escape(one.title)}</h1><table>{rows}</table>"
        f'<div class="photos">{figures}</div><h2>{FIELDS["notes"].label}</h2></section>'
    )


def _box(is_ticked: bool) -> str:
    return "☑" if is_ticked else "☐"


def _due(stop: StationSummary) -> str:
    return f"{stop.due:%Y-%m-%d}" if stop.due else ""


def _in_brief(one: Progress) -> str:
    """Return the first sentence of each fault, and each task."""
    faults = one.found if one.is_done else one.stop.alarms
    texts = [tr("Out of service")] * bool(one.stop.out_of_service)
    texts += (finding.text.partition(". ")[0] for finding in faults)
    texts += (task.text for task in _tasks_left(one))
    return "".join(f"<p>{escape(shorten(text, 160, placeholder='…'))}</p>" for text in texts)
