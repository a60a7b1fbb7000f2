"""The Flask application: its parts, its headers, its language and its errors."""

import gzip
import importlib.util
import re
import secrets
import sqlite3
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urlsplit

from flask import Flask, Response, g, render_template, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from fieldd.common.database import is_busy
from fieldd.common.durable import write_durably
from fieldd.common.errors import LOCKED, Problem, UsageProblem
from fieldd.common.language import LANGUAGES, Phrase, catalog, choose_language, current_language, tr
from fieldd.common.times import short_time
from labsync.archive import accounts
from labsync.catalog import NotFound
from labsync.config import Lab
from labsync.model.reliability import for_people
from labsync.processing.measures import SCALARS
from labsync.products.text import design_wording, wording
from labsync.products.text.remarks import observation
from labsync.web import (
    advice,
    api,
    auth,
    bulk,
    context,
    corrections,
    downloads,
    engineering,
    entering,
    equipment,
    fdsn,
    final_report,
    forms,
    granted,
    maintenance,
    maps,
    monitoring,
    moved,
    pages,
    remote,
    reports,
    restrictions,
    review,
    sensors,
    units,
)

_YEAR_S = 365 * 86400
_STOCK = {  # in place of Werkzeug's own English
    400: Phrase("The request cannot be understood."),
    404: Phrase("There is no such page."),
    405: Phrase("This address does not take that kind of request."),
    413: Phrase("The request is too large."),
    500: Phrase("The server failed. Its log has the cause."),
}
_STATUS = ((NotFound, 404), (context.TooMuch, 413), (UsageProblem, 400))


def create_app(lab: Lab, stalled: Callable[[], list[str]] = list) -> Flask:
    """Create the site.

    `stalled` names the parts of the service that have stopped making progress.
    """
    app = Flask(__name__)
    app.config.update(
        LAB=lab,
        STALLED=stalled,
        SECRET_KEY=_secret(lab),
        MAX_CONTENT_LENGTH=bulk.MAX_REQUEST_BYTES,
        SESSION_COOKIE_NAME="labsync",
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_COOKIE_SECURE=lab.config.web.https,
    )
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.jinja_env.finalize = lambda value: "" if value is None else value  # never print "None"
    app.jinja_env.filters.update(
        {
            name: getattr(wording, name)
            for name in ("word", "figure", "span", "ago", "clock_state", "card_state", "marked")
        },
        when=short_time,
        magnitude_type=wording.magnitude_type,
        agency_name=wording.agency_name,
        for_people=for_people,
        with_links=advice.with_links,
        worded=lambda keys: [(key, wording.word(key)) for key in keys],
        pairs=lambda names: [(name, name) for name in names],
    )
    app.jinja_env.globals.update(
        t=tr,
        language=current_language,
        language_names={code: Phrase("English").in_language(code) for code in LANGUAGES},
        script_words=_script_words,
        csrf_token=auth.csrf_token,
        url_with=_url_with,
        form_named=forms.named,
        label_of=advice.label_of,
        limits=bulk.LIMITS,
        lab=lab,
        measures=SCALARS,
        uses=wording.USES,
        unreliable_in_words=wording.unreliable_in_words,
        mark_legend=wording.mark_legend,
        design_wording=design_wording,
        has_accounts=lambda: bool(accounts.every(lab)),
    )
    app.before_request(_choose_language)
    app.after_request(_add_headers)
    app.teardown_request(context.close_db)
    for part in (
        auth,
        pages,
        api,
        downloads,
        engineering,
        entering,
        equipment,
        fdsn,
        reports,
        final_report,
        granted,
        maintenance,
        maps,
        corrections,
        monitoring,
        moved,
        remote,
        restrictions,
        review,
        sensors,
        units,
    ):
        app.register_blueprint(part.blueprint)
    for kind in (Problem, HTTPException, sqlite3.OperationalError):
        app.register_error_handler(kind, _explain)
    app.add_url_rule("/vendor/plotly.js", view_func=_plotly)
    return app


def _secret(lab: Lab) -> bytes:
    if not (path := lab.home / "session.key").exists():
        write_durably(path, secrets.token_bytes(32), mode=0o600)
    return path.read_bytes()


@cache
def _script_words(language: str) -> dict[str, str]:
    """Return the translations of the messages that the scripts use."""
    scripts = "".join(path.read_text() for path in Path(__file__).parent.glob("static/*.js"))
    return {text: catalog(language).gettext(text) for text in re.findall(r'\bt\("(.+?)"', scripts)}


def _url_with(**changes: Any) -> str:
    """Return this page's query with some values changed. None drops one."""
    values = request.args.to_dict() | {"lang": None, "show": None, "fragment": None} | changes
    return "?" + urlencode(
        {name: value for name, value in values.items() if value not in (None, "")}
    )


def _choose_language() -> None:
    wishes = (request.args.get("lang"), request.cookies.get("lang"), context.lab().config.language)
    chosen = next((wish for wish in wishes if wish in LANGUAGES), None)
    choose_language(chosen or request.accept_languages.best_match(LANGUAGES) or "en")


def _add_headers(response: Response) -> Response:
    if request.args.get("lang") in LANGUAGES:
        response.set_cookie("lang", request.args["lang"], max_age=_YEAR_S, samesite="Lax")
    tiles = urlsplit(context.lab().config.web.tiles or "")
    pictures = f" {tiles.scheme}://{tiles.netloc}" if tiles.netloc else ""
    # Plotly styles its plots inline. Scripts come only from here.
    response.headers["Content-Security-Policy"] = (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: "
        f"blob:{pictures}; "
        "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    )
    response.headers["X-Content-Type-Options"] = "nosniff"
    if request.endpoint not in ("static", "_plotly"):
        response.vary.update(("Cookie", "Authorization"))
        if g.get("account"):  # so that no proxy gives it to somebody else
            response.cache_control.private = response.cache_control.no_cache = True
    return response


def _explain(error: Exception) -> ResponseReturnValue:
    if isinstance(error, sqlite3.OperationalError):
        if not is_busy(error):
            raise error
        error = Problem(str(LOCKED))
    if isinstance(error, HTTPException):
        status, message = error.code or 500, error.description or ""
        if status in _STOCK and (status == 404 or message == type(error).description):
            message = str(_STOCK[status])
    else:
        status, message = (
            next((code for kind, code in _STATUS if isinstance(error, kind)), 409),
            str(error),
        )
    # The same, whether it is hidden or is not there.
    if may_be_hidden := status == 404 and context.hides_anything():
        hint = tr("It may be restricted.")
        message = f"{observation(message)} {hint}"
        message += "" if g.account else " " + tr("Log in if you have access.")
    if fdsn.is_ours():
        return fdsn.error(status, message)
    if request.path.startswith("/api/"):
        response = context.json_reply({"error": message}, status)
    elif request.path.startswith("/metrics"):
        response = Response(f"Error {status}: {message}\n", status, mimetype="text/plain")
    elif page := forms.show_again(error, message, status):
        return page
    else:
        shown = {"status": status, "message": message, "may_be_hidden": may_be_hidden}
        return render_template("error.html", **shown), status
    if status == 401 and "X-CSRF-Token" not in request.headers:  # a page has its own login
        response.headers["WWW-Authenticate"] = 'Basic realm="labsync"'
    return response


@cache
def _packed_plotly() -> bytes:
    spec = importlib.util.find_spec("plotly")
    assert spec and spec.origin
    return gzip.compress(
        (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes(), 5
    )


def _plotly() -> Response:
    """Serve Plotly from the installed package, so that the site needs no internet."""
    takes_gzip = bool(request.accept_encodings["gzip"])
    response = Response(
        _packed_plotly() if takes_gzip else gzip.decompress(_packed_plotly()),
        mimetype="text/javascript",
    )
    response.headers.update({"Cache-Control": "max-age=86400", "Vary": "Accept-Encoding"})
    if takes_gzip:
        response.content_encoding = "gzip"
    return response
