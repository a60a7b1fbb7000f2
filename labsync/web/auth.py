"""Who may read and who may change: logins, and the guards against other sites."""

import hashlib
import hmac
import ipaddress
import secrets
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from flask import (
    Blueprint,
    Flask,
    Request,
    abort,
    current_app,
    g,
    redirect,
    render_template,
    request,
    session,
    url_for,
)
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import RequestEntityTooLarge, TooManyRequests, Unauthorized

from fieldd.common.language import tr
from labsync.config import Lab
from labsync.web import bulk, fdsn, forms, operators
from labsync.web.attempts import Attempts
from labsync.web.context import lab

blueprint = Blueprint("auth", __name__)

_OPEN_TO_ALL = ("auth.login", "static", "monitoring.healthz")


def csrf_token() -> str:
    return str(session.setdefault("csrf", secrets.token_urlsafe()))


@blueprint.before_app_request
def guard() -> ResponseReturnValue | None:
    _check_host()
    g.operator, by_password = _who()
    if fdsn.is_ours():  # which only read, even by POST, and have a login of their own
        return None
    is_change = request.method == "POST"
    if is_change and not operators.hashes(lab()):
        abort(403, tr("This site is read-only: no operator has a password."))
    if is_change and (g.operator or request.endpoint == "auth.login"):
        _admit_form(by_password)
    is_for_operators = is_change or request.blueprint in ("entering", "review")
    if (
        g.operator
        or request.endpoint in _OPEN_TO_ALL
        or not (is_for_operators or lab().config.web.login_to_read)
    ):
        return None
    is_page = not (is_change or request.path.startswith("/api/"))
    if request.blueprint in ("pages", "entering", "review") and is_page:
        return redirect(url_for("auth.login", next=request.full_path))
    raise Unauthorized(tr("Log in first."))


def _admit_form(by_password: bool) -> None:
    """Refuse a form that another site made the browser send.

    It is neither carried out, nor shown again.
    """
    if limit := bulk.LIMITS.get(request.path):
        request.max_content_length = limit.request_size
    try:
        token = request.form.get("csrf") or request.headers.get("X-CSRF-Token", "")
    except RequestEntityTooLarge:
        if limit is None:
            raise
        forms.keep(request.path.strip("/"), {})
        raise limit.refusal() from None
    is_ours = hmac.compare_digest(token.encode(), session.get("csrf", "?" + token).encode())
    # A browser resends a password by itself, but no other site can make it post JSON.
    if not (is_ours or (by_password and request.is_json)):
        abort(403, tr("The form has expired. Reload the page and try again."))
    if "form" in request.form:
        forms.keep(request.form["form"], request.form)


def _check_host() -> None:
    """Refuse an unknown host name.

    On loopback, one means that another site has pointed its own name at us.
    """
    config = lab().config.web
    name = urlsplit(f"//{request.host}").hostname or ""
    is_private = config.host in ("127.0.0.1", "::1", "localhost")
    known = "localhost", urlsplit(config.url or "").hostname, *config.names
    if (is_private or config.names) and name not in known:
        try:
            ipaddress.ip_address(name)
        except ValueError:
            abort(400, tr("This host name is not in web.names in labsync.toml."))


def _stamp(lab: Lab, name: str) -> str | None:
    """Return a value that changes with the password, so that changing it ends every session."""
    stored = operators.hashes(lab).get(name)
    return hashlib.sha256(stored.encode()).hexdigest()[:16] if stored else None


def _operator_of(lab: Lab, kept: Mapping[str, Any]) -> str | None:
    name = kept.get("operator")
    return name if name and kept.get("stamp") == _stamp(lab, name) else None


def is_operators_cookie(app: Flask, header: str) -> bool:
    """Return whether a cookie is an operator's.

    The server must decide whether to take a body before there is a request.
    """
    kept = app.session_interface.open_session(app, Request({"HTTP_COOKIE": header}))
    return bool(kept and _operator_of(app.config["LAB"], kept))


def _who() -> tuple[str | None, bool]:
    """Return the operator, and whether the request carried the password."""
    if name := _operator_of(lab(), session):
        return name, False
    basic = request.authorization
    if (
        basic
        and basic.type == "basic"
        and _password_fits(basic.username or "", basic.password or "")
    ):
        return basic.username, True
    return None, False


def _password_fits(name: str, password: str) -> bool:
    attempts: Attempts = current_app.extensions.setdefault("attempts", Attempts())
    address = None if request.remote_addr == lab().config.web.proxy_address else request.remote_addr
    if attempts.must_wait(address, name):
        abort(429, tr("Too many wrong passwords. Wait a minute."))
    is_right = operators.is_right(lab(), name, password)
    attempts.note(address, name, is_right)
    return is_right


def local_path(target: str | None) -> str:
    """Return a path on this site to go back to. Any other target gives the Now page."""
    is_local = (
        target
        and target.startswith("/")
        and target[1:2] not in ("/", "\\")
        and target.isprintable()
    )
    return target if target and is_local else url_for("pages.now")


@blueprint.route("/login", methods=["GET", "POST"])
def login() -> ResponseReturnValue:
    if request.method != "POST":
        return render_template("login.html")
    name, said, status = request.form.get("name", "").strip(), tr("Wrong name or password."), 200
    try:
        if _password_fits(name, request.form.get("password", "")):
            session.clear()
            session.update(operator=name, stamp=_stamp(lab(), name))
            return redirect(local_path(request.args.get("next")), 303)
    except TooManyRequests as error:
        said, status = str(error.description), 429
    forms.keep("login", {"name": name}, {"password": said})
    return render_template("login.html"), status


@blueprint.post("/logout")
def logout() -> ResponseReturnValue:
    session.clear()
    return redirect(url_for("pages.now"), 303)
