"""What every request has: the lab, its catalog, and ways to read parameters and to answer."""

import math
from contextlib import ExitStack
from typing import Any, cast

import msgspec
from flask import Response, current_app, g, request
from sqlite_utils import Database

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from labsync.catalog import open_catalog
from labsync.catalog.queries import search
from labsync.config import Lab

# Both chosen to keep pages quick.
PAGE_ROWS = 50
MAX_ROWS = 1000


class TooMuch(UsageProblem):
    """A request passes a stated limit."""


def lab() -> Lab:
    return cast(Lab, current_app.config["LAB"])


def db() -> Database:
    if "db" not in g:
        g.closing = ExitStack()
        g.db = g.closing.enter_context(open_catalog(lab()))
    return cast(Database, g.db)


def close_db(error: BaseException | None) -> None:
    if "closing" in g:
        g.closing.close()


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
    given = {
        name: value for name, value in request.args.items() if name not in ("lang", "show", *others)
    }
    query = search.parse_query(given)
    if not paged:
        return query
    within(query.limit or 0, MAX_ROWS, tr("rows a page; use offset"))
    return msgspec.structs.replace(query, limit=query.limit or PAGE_ROWS)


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
