"""What every request has: the lab, its catalog, and ways to read parameters and to answer."""

import math
import re
from contextlib import ExitStack
from typing import Any, cast

import msgspec
from flask import Response, current_app, g, request
from sqlite_utils import Database
from werkzeug.datastructures import ImmutableMultiDict

from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from fieldd.common.times import now
from labsync.archive.accounts import Account
from labsync.catalog import access, open_catalog
from labsync.catalog.editing import edits
from labsync.catalog.queries import search
from labsync.config import Lab
from labsync.intake import confirming, slips
from labsync.products.searching import with_geography

# Both chosen to keep pages quick.
PAGE_ROWS = 50
MAX_ROWS = 1000

_OF_READER = ("lang", "show")
# What mail, chat and advertising services add to a link, and browsers to avoid their cache.
_TRACKER = re.compile(
    r"(utm|mc|mtm|pk|hsa?)_\w+|\w+clid|[gw]braid|igsh(id)?|mibextid|ref|si|_\w*", re.IGNORECASE
)


class TooMuch(UsageProblem):
    """A request passes a stated limit."""


def lab() -> Lab:
    return cast(Lab, current_app.config["LAB"])


def admit(account: Account | None) -> None:
    """Say who asks. `g.operator` or `g.reader` gets the account's name, and the other None."""
    close_db()
    g.account, g.operator, g.reader = account, None, None
    if account:
        setattr(g, account.role, account.name)


def db() -> Database:
    """Return the catalog as whoever asks may see it. Only an operator sees all of it."""
    if "db" not in g:
        g.closing = ExitStack()
        opened = g.closing.enter_context(open_catalog(lab()))
        if g.get("operator"):
            edits.ask_before_opening(opened, _before_opening)
        else:
            access.limit_to(opened, g.get("reader"), now(), lab())
        g.db = opened
    return cast(Database, g.db)


def _before_opening(count: int) -> None:
    doubts = slips.of_opening(count)
    if not isinstance(body := request.get_json(silent=True), dict):
        confirming.on_form(request.form)(doubts)
    elif body.get("yes") is not True:
        raise Problem(" ".join((*doubts.values(), tr('If you mean it, send "yes": true.'))))


def close_db(error: BaseException | None = None) -> None:
    g.pop("db", None)
    g.pop("closing", ExitStack()).close()


def hides_anything() -> bool:
    """Return whether something was kept from this request. It never opens the catalog."""
    return "db" in g and access.hides_anything(g.db)


def json_reply(value: Any, status: int = 200) -> Response:
    return Response(msgspec.json.encode(value), status, mimetype="application/json")


def number(name: str, default: float) -> float:
    try:
        value = float(request.args.get(name, "").replace(",", ".") or default)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e12:
        raise UsageProblem(tr("{name} must be a number.", name=name))
    return value


def choice(name: str, options: tuple[str, ...]) -> str:
    """Return a parameter that must be one of the options. The first is the default."""
    if (value := request.args.get(name) or options[0]) not in options:
        raise UsageProblem(f"{name}: {', '.join(options)}.")
    return value


def query_from_url(*others: str, paged: bool = True) -> search.Query:
    """Return the search in the address. `others` are the view's own parameters."""
    _drop_unknown({*search.PARAMETERS, *_OF_READER, *others})
    given = {n: text for n, text in request.args.items() if n not in (*_OF_READER, *others)}
    query = with_geography(lab(), search.parse_query(given))
    if not paged:
        return query
    within(query.limit or 0, MAX_ROWS, tr("rows a page; use offset"))
    return msgspec.structs.replace(query, limit=query.limit or PAGE_ROWS)


def _drop_unknown(known: set[str]) -> None:
    """Take out of the request, and so out of the page's links, the parameters that are ignored.

    A page ignores any unknown one, and names it in `g.ignored`, since it may be a mistyped filter.
    The API and downloads have no place to say so, and go on refusing all but those of trackers.
    """
    unknown = [name for name in request.args if name not in known]
    doubtful = [name for name in unknown if not _TRACKER.fullmatch(name)]
    if is_page := not request.path.startswith(("/api/", "/download/")):
        g.ignored = [name for name in doubtful if request.args[name]]
    kept = known.union(() if is_page else doubtful)
    request.args = ImmutableMultiDict(
        (n, v) for n, v in request.args.items(multi=True) if n in kept
    )


def within(count: float, most: int, what: str) -> None:
    if count > most:
        raise TooMuch(
            tr(
                "That is {count:.0f}; the limit is {most} {what}.",
                count=count,
                most=most,
                what=what,
            )
        )
