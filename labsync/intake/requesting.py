"""Leaving a remote request for a station. It is an edit, so undoing it cancels it."""

import logging
import secrets
import tomllib
from collections.abc import Mapping

import msgspec
from sqlite_utils import Database

from fieldd.checks.limits import parse_limit
from fieldd.common.errors import UsageProblem, concerning, refusal
from fieldd.common.keys import fingerprint
from fieldd.common.language import tr
from fieldd.common.times import now
from fieldd.common.validation import explain
from fieldd.documents import ACTIONS, RemoteRequest
from fieldd.profiles import AltusProfile, SmacProfile
from labsync.archive.edit_kinds import Requesting
from labsync.archive.enrolment import enrolled, key_of
from labsync.catalog.editing import edits
from labsync.catalog.queries import search
from labsync.catalog.stations import remote
from labsync.catalog.stations.station_table import renames
from labsync.config import Lab

log = logging.getLogger(__name__)

MOST_WAITING = 20  # chosen: all of them travel in every sync reply

_LONGEST = {"recorder": 32, "event": 200, "limit": 32, "value": 64, "profile": 32_000, "why": 1000}
_NEEDED = {"resend": ("event",), "limit": ("limit", "value"), "profile": ("profile",)}


@edits.planned
def leave(
    lab: Lab, db: Database, typed: str, action: str, given: Mapping[str, object], who: str
) -> remote.Left:
    """Leave a remote request for a station.

    `given` holds the action's own values, and may hold "recorder" and "why".
    """
    if action not in ACTIONS:
        raise UsageProblem(
            tr("{key} must be one of {choices}", key="action", choices=", ".join(ACTIONS))
        )
    text = {
        key: _text(key, given.get(key)) for key in ("recorder", "why", *_NEEDED.get(action, ()))
    }
    if missing := [key for key in _NEEDED.get(action, ()) if not text[key]]:
        problem = UsageProblem(tr("That request needs its {key}.", key=missing[0]))
        problem.fields = dict.fromkeys(missing, tr("It cannot be blank."))
        raise problem
    if action == "limit":
        with concerning("value"):
            text["limit"], _ = parse_limit(text["limit"], text["value"])
    elif action == "profile":
        with concerning("profile"):
            _check_profile(text["profile"])
    station, computer = _addressee(lab, db, typed)
    if len(remote.waiting(db, station, computer)) >= MOST_WAITING:
        raise UsageProblem(
            tr(
                "{count} requests are waiting for {code} already. Cancel one with `labsync undo "
                "NUMBER --why TEXT`.",
                count=MOST_WAITING,
                code=station,
            )
        )
    why = text.pop("why")
    request = RemoteRequest(secrets.token_hex(8), station, computer, now(), who, action, **text)
    number = edits.make(
        lab, db, Requesting(time=request.created, who=who, why=why, request=request)
    )
    log.info("%s: request %s from %s: %s", station, request.id, who, action)
    return remote.Left(number, "requested", why, request, None)


def _text(key: str, value: object) -> str:
    text = "" if value is None else str(value).replace("\r\n", "\n").strip()
    if len(text) > _LONGEST[key]:
        said = tr("{key} is longer than {most} characters.", key=key, most=_LONGEST[key])
        raise refusal(**{key: said})
    return text + "\n" if text and key == "profile" else text


def _addressee(lab: Lab, db: Database, typed: str) -> tuple[str, str]:
    """Return the code that the station's computer delivers under, and its key's fingerprint."""
    code, retired = search.station_named(db, typed), renames(db)
    heard = remote.computer_of(db, code)
    names = [name for name in enrolled(lab) if retired.get(name, name) == code]
    name = heard.station if heard and heard.station in names else next(iter(names), None)
    if name and (key := key_of(lab, name)):
        return name, fingerprint(key)
    if heard:  # a station that is only ever reached by USB drive
        return heard.station, heard.key
    raise UsageProblem(
        tr(
            "No computer is known at {code}. Enrolled: {known}.",
            code=typed,
            known=", ".join(enrolled(lab)) or "—",
        )
    )


def _check_profile(text: str) -> None:
    try:
        table = tomllib.loads(text)
        msgspec.convert(table, SmacProfile if "replies" in table else AltusProfile, strict=False)
    except tomllib.TOMLDecodeError:
        raise UsageProblem(tr("That is not a profile: it is not valid TOML.")) from None
    except msgspec.ValidationError as error:
        raise UsageProblem(tr("That is not a profile: {reason}.", reason=explain(error))) from None
