"""The digest: one message for aftershocks that need none of their own, and stations' alarms."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

from sqlite_utils import Database

from fieldd.common.language import tr
from fieldd.common.times import iso, now, short_time
from fieldd.finding import FindingKind
from labsync.catalog import earthquakes
from labsync.catalog.alerting import pending_alerts
from labsync.catalog.queries import sequences
from labsync.config import Lab
from labsync.model.alerts import AlarmAlert, DigestAlert, finding_fields
from labsync.products.report.situation import local_and_utc
from labsync.rules import pending_alerts as rules
from labsync.rules.pending_alerts import PendingAlert
from labsync.service.reporting import scope, wording

DIGEST = FindingKind("lab.digest", "info", "Earthquakes: {earthquakes}. Alarms: {alarms}.")

_MOST_NAMED = 20  # chosen, to keep the message readable; the sequence's page has them all


class _Aftershock(NamedTuple):
    earthquake: str | None
    strongest: PendingAlert


def is_due(lab: Lab, db: Database) -> bool:
    if (oldest := pending_alerts.oldest_for_digest(db)) is None:
        return False
    every = timedelta(hours=lab.config.sequence.digest_h)
    return rules.is_digest_due(oldest, pending_alerts.last_digest(db), every, now())


def take(lab: Lab, db: Database, site: str) -> DigestAlert | None:
    """Return the digest of what waits, or None if all of it was told. It needs a transaction."""
    waiting, alarms = pending_alerts.for_digest(db), pending_alerts.alarms_for_digest(db)
    told = [*pending_alerts.sent(db), *pending_alerts.digested(db)]
    quakes = sequences.earthquakes_by_file(db, [each.key for each in (*waiting, *told)])
    news = rules.news_for_digest(waiting, told, quakes, scope.reported(lab, db))
    pending_alerts.close_digest(db, is_sent=bool(news or alarms))
    if not (news or alarms):
        return None
    entries = [_Aftershock(quakes.get(each.key), each) for each in news]
    subject = tr("Digest of stations' alarms: {count}", count=len(alarms))
    if news:
        subject = tr(
            "Digest of aftershocks: {count}, up to {peak} at {station}",
            count=len(news),
            peak=wording.peak(news[0]),
            station=wording.station(db, news[0]),
        )
    zone = wording.zone_of(lab, db, (each.alert.station for each in news))
    links = list(_links(lab, db, site, entries, zone)) or [wording.site_link(f"{site}/")]
    paragraphs = [list(_shaking(db, entries, zone)), links, list(_alarms(alarms))]
    first = news[0].alert if news else None
    is_synthetic = any(each.alert.synthetic for each in news)
    return DigestAlert(
        **finding_fields(DIGEST(earthquakes=len(news), alarms=len(alarms))),
        id=f"digest/{iso(now())}",
        state="raised",
        station=first.station if first else "",
        time=iso(now()),
        subject=wording.marked(subject, is_synthetic),
        text="\n\n".join("\n".join(lines) for lines in paragraphs if lines),
        pga=first.pga if first else None,
        ground_pga=first.ground_pga if first else None,
        mark=first.mark if first else None,
        synthetic=is_synthetic,
        earthquakes=tuple(each.earthquake for each in entries if each.earthquake),
        alarms=tuple(alarm.document() for alarm in alarms),
    )


def _shaking(db: Database, entries: Sequence[_Aftershock], zone: tzinfo | None) -> Iterator[str]:
    if entries:
        yield tr("These earthquakes of a sequence had no report. The strongest is first.")
    for key, strongest in entries[:_MOST_NAMED]:
        quake = earthquakes.get(db, key)
        time = datetime.fromisoformat(quake.time) if quake else strongest.time
        line = tr(
            "{peak} at {station}, {time}",
            peak=wording.peak(strongest),
            station=wording.station(db, strongest),
            time=local_and_utc(time, zone),
        )
        if quake and quake.magnitude is not None:
            line += f", M {quake.magnitude:.1f}"
        line += f" ({tr('preliminary')})" * strongest.is_preliminary
        yield wording.marked(line, strongest.alert.synthetic)
    if len(entries) > _MOST_NAMED:
        yield tr("And {count} more.", count=len(entries) - _MOST_NAMED)


def _links(
    lab: Lab, db: Database, site: str, entries: Sequence[_Aftershock], zone: tzinfo | None
) -> Iterator[str]:
    named = {each.earthquake for each in entries}
    for sequence in sequences.current(lab, db, ()):
        if sequence.others and any(shock.id in named for shock in sequence.shocks):
            yield tr(
                "The sequence of the earthquake of {time}: {url}",
                time=local_and_utc(sequence.main.time, zone),
                url=f"{site}/earthquakes/{sequence.main.id}/sequence",
            )


def _alarms(alarms: Sequence[AlarmAlert]) -> Iterator[str]:
    if alarms:
        yield tr("Stations' alarms since the last digest:")
    for alarm in alarms:
        yield f"{short_time(alarm.time)} UTC  {alarm.text}"
