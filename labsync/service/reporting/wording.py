"""What the messages about an earthquake say."""

from collections.abc import Iterator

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
from labsync.rules.revisions import Draft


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
    ending = [tr("The earthquake's page: {url}", url=url)]
    if not has_pdf:
        ending.insert(0, tr("The PDF could not be drawn, so this goes without it."))
    paragraphs = headline, " ".join(_news(draft)), rest, "\n".join(ending)
    return subject, "\n\n".join(paragraphs)


def _news(draft: Draft) -> Iterator[str]:
    """Yield the revision's number, and a sentence for each change."""
    yield tr("Revision {number}.", number=draft.number)
    old = draft.follows.facts.origin.magnitude if draft.follows else None
    new = draft.facts.origin.magnitude
    for change in draft.changes:
        if change == "magnitude" and old is not None and new is not None:
            yield tr("M{old:.1f} is now M{new:.1f}.", old=old, new=new)
        else:
            yield str(CHANGES[change])
    for last in (each for each in draft.absorbs if not each.is_withdrawn):
        yield tr(
            "It also replaces revision {number} of the report on the earthquake of {time} UTC.",
            number=last.number,
            time=short_time(last.facts.origin.time),
        )


def shaking_alone(draft: Draft, url: str, is_synthetic: bool) -> tuple[str, str]:
    """Return the revision of a report whose records stand, though its earthquake is gone."""
    subject = tr(
        "Strong shaking of {time} UTC, not located (revision {number})",
        time=short_time(draft.facts.origin.time),
        number=draft.number,
    )
    stands = tr(
        "The shaking was recorded, up to {peak}. No known earthquake explains it yet.",
        peak=marked_in_words(f"{figure(draft.facts.pga)} gal", draft.facts.peak.mark),
    )
    subject = marked(subject, is_synthetic)
    return subject, "\n\n".join([subject, " ".join(_news(draft)), stands, site_link(url)])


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
