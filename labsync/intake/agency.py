"""Following an agency's FDSN event service: what it adds, revises, renames and deletes."""

import http.client
import re
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

from sqlite_utils import Database

from fieldd.common.errors import Problem, os_reason
from fieldd.common.language import Phrase, about
from fieldd.common.text import decode_text, printable
from fieldd.common.times import now
from labsync import tables
from labsync.archive.edit_kinds import EarthquakeImport
from labsync.catalog.editing import edits, listings
from labsync.catalog.rows import EarthquakeRow
from labsync.config import FdsnConfig, Lab
from labsync.intake.table_import import ImportedTable, outcome
from labsync.model.listed import Listed
from labsync.rules.listing import Source
from labsync.tables.cells import MAX_TABLE_BYTES

_TIMEOUT_S = 60  # chosen: an agency's service is slow after a large earthquake
_AROUND = timedelta(minutes=10)  # assumed: no revision moves an origin time farther
_MOST_CHECKED = 50  # in one round; chosen to keep the load on the agency small
_MOST_DELETED_IF_EMPTY = 2  # chosen: an empty list that would delete more is an outage
_BUSY = (429, 503)  # Too Many Requests, Service Unavailable
_NO_FILTERS = ("catalog", "contributor", "format", "nodata")

_UNCONFIRMED = Phrase("Missing from the agency's answer, but kept until it confirms that")


class AgencyBusy(Problem):
    """The agency has asked for fewer requests."""

    wait_s = 0.0  # how long it asked us to wait, if it said


def fetch_earthquakes(
    lab: Lab, db: Database, service: FdsnConfig, days: float | None = None
) -> ImportedTable:
    """Bring the last days' earthquakes up to date, in one entry."""
    return Agency(service).fetch(lab, db, now() - timedelta(days=days or service.days))


class Agency:
    def __init__(self, service: FdsnConfig) -> None:
        self._url, self._query = service.url, service.query
        # Only QuakeML says that an origin was rejected, so it is tried even if text is configured.
        self._may_offer_quakeml = self._query.get("format", "xml") != "xml"

    def fetch(
        self, lab: Lab, db: Database, since: datetime, is_brief: bool = False
    ) -> ImportedTable:
        """Bring the earthquakes since a time up to date, in one entry.

        With `is_brief` no missing earthquake is looked up, so that one request is enough.
        """
        who = urllib.parse.urlsplit(self._url).hostname or self._url
        listing = self._list(since)
        source = Source(who, by_agency=True, is_polled=True)
        missing = _missing(db, source, listing, since)
        deleted = [quake for quake in missing if quake.agency_id in listing.rejected]
        failure = None
        if (unlisted := [quake for quake in missing if quake not in deleted]) and not is_brief:
            failure = self._look_up(unlisted, listing, deleted)
        with edits.planning(lab, db):  # only now, since the agency may be slow to answer
            still = _missing(db, source, listing, since) if deleted else []
            gone = [Listed(None, q.agency_id, q.id, q.origin) for q in deleted if q in still]
            plan = listings.plan(db, source, said := [*listing.earthquakes, *gone])
            if rows := tuple(plan.unsaid):
                edit = EarthquakeImport(
                    time=now(), who=who, why="FDSN", earthquakes=rows, by_agency=True, polled=True
                )
                edits.make(lab, db, edit)
        if isinstance(failure, AgencyBusy):
            raise failure
        return outcome(said, plan.outcomes, listing.left)

    def _list(self, since: datetime) -> tables.Contents:
        span = {"starttime": since}
        if self._may_offer_quakeml:
            try:
                listing = _ask(self._url, span | self._query | {"format": "xml"})
                self._query = self._query | {"format": "xml"}
            except AgencyBusy:
                raise
            except Problem:
                listing = _ask(self._url, span | self._query)
            self._may_offer_quakeml = False
            return listing
        return _ask(self._url, span | self._query)

    def _look_up(
        self, missing: list[EarthquakeRow], listing: tables.Contents, deleted: list[EarthquakeRow]
    ) -> Problem | None:
        """Add each missing earthquake to `deleted`, or to `listing` if the agency still has it.

        It may only have left our query, by a revision or a limit. Return the failure that ended
        the requests, if any did.
        """
        is_empty = not (listing.earthquakes or listing.rejected)
        most = 0 if is_empty and len(missing) > _MOST_DELETED_IF_EMPTY else _MOST_CHECKED
        unfiltered = {key: value for key, value in self._query.items() if key in _NO_FILTERS}
        failure = None
        for count, quake in enumerate(missing):
            time, around = datetime.fromisoformat(quake.time), None
            if count < most and not failure:
                window = {"starttime": time - _AROUND, "endtime": time + _AROUND}
                try:
                    around = _ask(self._url, window | unfiltered).earthquakes
                except Problem as error:
                    failure = error
            if around is None:
                listing.left.add(_UNCONFIRMED, quake.id)
            elif still := [item for item in around if item.agency_id == quake.agency_id]:
                listing.earthquakes += still[:1]
            else:
                deleted.append(quake)
        return failure


def _missing(
    db: Database, source: Source, listing: tables.Contents, since: datetime
) -> list[EarthquakeRow]:
    """Return the earthquakes that only this agency has given, and that its answer lacks."""
    matched = {each.id for each in listings.plan(db, source, listing.earthquakes).outcomes}
    return [row for row in listings.given_only_by(db, source.who, since) if row.id not in matched]


def _ask(url: str, query: Mapping[str, object]) -> tables.Contents:
    root = re.sub(r"(?<!/)/+fdsnws([/?].*)?$", "", url).rstrip("/")
    text = urllib.parse.urlencode({key: _spelled(value) for key, value in query.items()})
    reason: object
    try:
        with urllib.request.urlopen(
            f"{root}/fdsnws/event/1/query?{text}", None, _TIMEOUT_S
        ) as reply:
            content = reply.read(MAX_TABLE_BYTES + 1)
            if reply.length or len(content) > MAX_TABLE_BYTES:
                raise OSError(Phrase("the answer was cut short, or is too long"))
        try:
            return tables.read_file(content) if content.strip() else tables.Contents()
        except Problem as error:
            is_ours = b"quakeml" in content[:4000] or b"|" in content[:400]
            reason = error if is_ours else _error_text(content)
    except urllib.error.HTTPError as error:
        with error:
            if error.code == 404 and _spelled(query.get("nodata")) == "404":
                return tables.Contents()
            reason = f"HTTP {error.code}: {_error_text(error.read(20_000)) or error.reason}"
            if error.code in _BUSY:
                busy = AgencyBusy(about(root, reason))
                busy.wait_s = _retry_after_s(error.headers.get("Retry-After", ""))
                raise busy from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        reason = os_reason(error)
    raise Problem(
        Phrase(
            "{url}: {reason}. Check fdsn.url and fdsn.query in labsync.toml.",
            url=root,
            reason=reason,
        )
    )


def _retry_after_s(header: str) -> float:
    """Return the wait that a Retry-After header asks for, in seconds or as a date, or else 0."""
    if re.fullmatch(r"\s*[0-9]+\s*", header):
        return float(header)
    try:
        date = parsedate_to_datetime(header)
    except ValueError:
        return 0.0
    return (date.replace(tzinfo=date.tzinfo or UTC) - now()).total_seconds()


def _spelled(value: object) -> str:
    """Return a value as a query writes it. Services refuse `limit=100.0`."""
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%dT%H:%M:%S}"
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _error_text(body: bytes) -> str:
    """Return what an FDSN error says is wrong, without its markup or its pointer to the manual."""
    text = decode_text(body[:20_000]).partition("Usage details")[0]
    text = re.sub(r"(?is)<(style|script|head)\b.*?</\1>|</?[a-z!?][^>]*>", " ", text)
    return printable(" ".join(text.split()))[:300].rstrip(".")
