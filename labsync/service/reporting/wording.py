"""What the messages about an earthquake say."""

from collections.abc import Iterable
from datetime import tzinfo

from sqlite_utils import Database

from fieldd.common.language import tr
from labsync.catalog.stations.station_table import latest_epochs, station_table
from labsync.config import Lab
from labsync.formats.base import one_line
from labsync.products.report.message import local_time, news
from labsync.products.report.situation import local_zone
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


def zone_of(lab: Lab, db: Database, stations: Iterable[str]) -> tzinfo | None:
    epochs = filter(None, map(latest_epochs(db).get, stations))
    return local_zone(lab, ((each.latitude, each.longitude) for each in epochs))


def shaking_alone(
    draft: Draft, zone: tzinfo | None, url: str, is_synthetic: bool
) -> tuple[str, str]:
    """Return the revision of a report whose records stand, though its earthquake is gone."""
    subject = tr(
        "Strong shaking of {time}, not located (revision {number})",
        time=local_time(draft.facts.origin.time, zone),
        number=draft.number,
    )
    stands = tr(
        "The shaking was recorded, up to {peak}. No known earthquake explains it yet.",
        peak=marked_in_words(f"{figure(draft.facts.pga)} gal", draft.facts.peak.mark),
    )
    subject = marked(subject, is_synthetic)
    return subject, "\n\n".join([subject, " ".join(news(draft, zone)), stands, site_link(url)])


def withdrawal(draft: Draft, zone: tzinfo | None, url: str, is_synthetic: bool) -> tuple[str, str]:
    subject = tr(
        "Withdrawn: the report on the earthquake of {time} (revision {number})",
        time=local_time(draft.facts.origin.time, zone),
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
