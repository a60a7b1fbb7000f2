"""What the messages about an earthquake say."""

from collections.abc import Iterable, Iterator

from sqlite_utils import Database

from fieldd.common.language import tr
from fieldd.common.times import short_time
from labsync.catalog.stations.station_table import station_table
from labsync.formats.base import one_line
from labsync.products.report.changes import CHANGES
from labsync.products.report.situation import Situation
from labsync.products.text.wording import figure, marked_in_words
from labsync.rules.assignment import epoch_at
from labsync.rules.pending_alerts import PendingAlert
from labsync.rules.revisions import Draft, Issued


def marked(text: str, is_synthetic: bool) -> str:
    return tr("SYNTHETIC: ") * is_synthetic + text


def peak(pending: PendingAlert) -> str:
    return marked_in_words(f"{figure(pending.pga)} gal", pending.alert.mark)


def station(db: Database, pending: PendingAlert) -> str:
    epoch = epoch_at(station_table(db), pending.alert.station, pending.time)
    name = f"{epoch.name} ({epoch.code})" if epoch and epoch.name else pending.alert.station
    return one_line(name) or tr("an unknown station")


def report(draft: Draft, situation: Situation, url: str, has_pdf: bool) -> tuple[str, str]:
    """Return the subject and the text of an earthquake report's message."""
    subject = tr(
        "{headline} (revision {number})", headline=situation.headline(), number=draft.number
    )
    headline, _, rest = situation.summary().partition("\n\n")
    news = [tr("Revision {number}.", number=draft.number), *(CHANGES[c] for c in draft.changes)]
    ending = [tr("The earthquake's page: {url}", url=url)]
    if not has_pdf:
        ending.insert(0, tr("The PDF could not be drawn, so this goes without it."))
    replaced = _replaced(last for last in draft.absorbs if not last.is_withdrawn)
    paragraphs = headline, " ".join([*map(str, news), *replaced]), rest, "\n".join(ending)
    return subject, "\n\n".join(paragraphs)


def _replaced(others: Iterable[Issued]) -> Iterator[str]:
    for last in others:
        yield tr(
            "It also replaces revision {number} of the report on the earthquake of {time} UTC.",
            number=last.number,
            time=short_time(last.facts.origin.time),
        )


def withdrawal(draft: Draft, url: str, is_synthetic: bool) -> tuple[str, str]:
    subject = tr(
        "Withdrawn: the report on the earthquake of {time} UTC (revision {number})",
        time=short_time(draft.facts.origin.time),
        number=draft.number,
    )
    lines = [marked(subject, is_synthetic), tr("That earthquake is no longer in the catalog.")]
    if draft.facts.pga is not None:
        lines[1] += " " + tr(
            "The shaking that was reported, up to {peak}, may still be real.",
            peak=marked_in_words(f"{figure(draft.facts.pga)} gal", draft.facts.peak.mark),
        )
    return lines[0], "\n\n".join([*lines, site_link(url)])


def site_link(url: str) -> str:
    return tr("The lab's site: {url}", url=url)
