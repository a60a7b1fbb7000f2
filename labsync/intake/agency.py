"""Following an agency's FDSN event service: what it adds, revises, renames and deletes."""

import http.client
import re
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

from sqlite_utils import Database

from fieldd.common.errors import Problem, os_reason
from fieldd.common.language import Phrase
from fieldd.common.text import decode_text, printable
from fieldd.common.times import now
from labsync import tables
from labsync.archive.edit_kinds import EarthquakeImport
from labsync.catalog import earthquakes
from labsync.catalog.editing import edits
from labsync.catalog.rows import EarthquakeRow
from labsync.config import FdsnConfig, Lab
from labsync.intake.table_import import ImportedTable, outcome
from labsync.model.listed import Listed
from labsync.tables.cells import MAX_TABLE_BYTES

_TIMEOUT_S = 60  # chosen: an agency's service is slow after a large earthquake
_AROUND = timedelta(minutes=10)  # assumed: no revision moves an origin time farther
_MOST_CHECKED = 50  # in one round; chosen to keep the load on the agency small
_MOST_DELETED_IF_EMPTY = 2  # chosen: an empty list that would delete more is an outage
_NO_FILTERS = ("catalog", "contributor", "format", "nodata")

_UNCONFIRMED = Phrase("Missing from the agency's answer, but kept until it confirms that")


def fetch_earthquakes(
    lab: Lab, db: Database, service: FdsnConfig, days: float | None = None
) -> ImportedTable:
    """Bring the last days' earthquakes up to date, in one entry."""
    since = now() - timedelta(days=days or service.days)
    who = urllib.parse.urlsplit(service.url).hostname or service.url
    listing = _ask(service, {"starttime": since} | service.query)
    plan = earthquakes.plan_import(db, listing.earthquakes, is_feed=True)
    missing = [q for q in earthquakes.given_only_by(db, who, since) if q.id not in plan.matched]
    deleted = list(_deleted(service, missing, listing))
    plan = earthquakes.plan_import(db, listing.earthquakes, is_feed=True) if missing else plan
    gone = [Listed(None, id=quake.id) for quake in deleted if quake.id not in plan.matched]
    if changes := (*plan.changed, *gone):
        edit = EarthquakeImport(
            time=now(), who=who, why="FDSN", earthquakes=changes, by_agency=True
        )
        edits.make(lab, db, edit)
    return outcome(plan, listing.left, len(gone))


def _deleted(
    service: FdsnConfig, missing: list[EarthquakeRow], listing: tables.Contents
) -> Iterator[EarthquakeRow]:
    """Yield the missing earthquakes that the agency has really deleted.

    One may only have left our query, by a revision or a limit, so each is looked up. One that is
    still there is added to `listing`.
    """
    is_outage = (
        not (listing.earthquakes or listing.rejected) and len(missing) > _MOST_DELETED_IF_EMPTY
    )
    unfiltered = {key: value for key, value in service.query.items() if key in _NO_FILTERS}
    asks_left = 0 if is_outage else _MOST_CHECKED
    for quake in missing:
        if quake.agency_id in listing.rejected:
            yield quake
            continue
        time, around = datetime.fromisoformat(quake.time), None
        if (asks_left := asks_left - 1) >= 0:
            window = {"starttime": time - _AROUND, "endtime": time + _AROUND}
            try:
                around = _ask(service, window | unfiltered).earthquakes
            except Problem:
                asks_left = 0
        if around is None:
            listing.left.add(_UNCONFIRMED, quake.id)
        elif still := [item for item in around if item.agency_id == quake.agency_id]:
            listing.earthquakes += still[:1]
        else:
            yield quake


def _ask(service: FdsnConfig, query: Mapping[str, object]) -> tables.Contents:
    root = service.url.partition("/fdsnws/")[0].rstrip("/")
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
    except (OSError, ValueError, http.client.HTTPException) as error:
        reason = os_reason(error)
    raise Problem(
        Phrase(
            "{url}: {reason}. Check fdsn.url and fdsn.query in labsync.toml.",
            url=root,
            reason=reason,
        )
    )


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
