"""Who may read and who may change: logins, and the guards against other sites."""

import hmac
import ipaddress
import secrets
from urllib.parse import parse_qsl, urlencode, urlsplit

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
from labsync.archive import accounts
from labsync.archive.accounts import Account
from labsync.web import bulk, fdsn, forms, logins
from labsync.web.attempts import Attempts
from labsync.web.context import admit, lab

blueprint = Blueprint("auth", __name__)

# Blueprints or endpoints.
_FOR_OPERATORS = (
    "entering",
    "equipment",
    "review",
    "restrictions",
    "final_report",
    "maintenance.station_file",
    "maintenance.photo",
    "remote.text",
)
_OPEN_TO_ALL = ("auth.login", "auth.logout", "static", "monitoring.healthz")
_NO_PLACE = (None, "", "/", "/?", "/login")  # from which a reader goes to its own records


def csrf_token() -> str:
    return str(session.setdefault("csrf", secrets.token_urlsafe()))


@blueprint.before_app_request
def guard() -> ResponseReturnValue | None:
    _check_host()
    account, by_password = _who()
    admit(account)
    if fdsn.is_ours():  # which only read, even by POST, and have a login of their own
        return None
    is_change = request.method == "POST"
    is_open = request.endpoint in _OPEN_TO_ALL
    if is_change and not (accounts.every(lab()) if is_open else accounts.names(lab(), "operator")):
        abort(403, tr("This site is read-only: no operator has a password."))
    if is_change and (g.operator or (g.reader and is_open) or request.endpoint == "auth.login"):
        _admit_form(by_password)
    is_for_operators = is_change or not {request.blueprint, request.endpoint}.isdisjoint(
        _FOR_OPERATORS
    )
    needs_login = lab().config.web.login_to_read and not g.reader
    if g.operator or is_open or not (is_for_operators or needs_login):
        return None
    if g.reader:
        abort(403, tr("This is only for operators. You are logged in as a reader."))
    if "X-CSRF-Token" in request.headers:  # from a page's script, which keeps what was typed
        abort(401, tr("Your login has ended. Log in in another tab, and then send this again."))
    if not request.path.startswith("/api/"):
        if is_change and _is_from_our_page() is not False:
            return _ask_to_log_in_again(), 401
        if not is_change and request.blueprint in (
            "pages",
            "granted",
            "maintenance",
            *_FOR_OPERATORS,
        ):
            return redirect(url_for("auth.login", next=request.full_path))
    raise Unauthorized(tr("Log in first."))


def _is_from_our_page() -> bool | None:
    """Return whether the browser says that a page of this site sent the request; None if silent."""
    if site := request.headers.get("Sec-Fetch-Site"):  # only over HTTPS or on loopback
        return site == "same-origin"
    if request.origin is None:
        return None
    ours = request.host, urlsplit(lab().config.web.url or "").netloc
    return request.origin.partition("://")[2] in filter(None, ours)


def _ask_to_log_in_again() -> str:
    """Return the login page, which carries the form that was sent until it can be shown again."""
    try:
        given = request.form.to_dict()
    except RequestEntityTooLarge:
        given = {}
    typed = urlencode(given) if "form" in given else ""
    back = given.get("next", request.full_path.removesuffix("?"))
    return render_template("login.html", has_ended=True, typed=typed, back=back)


def _admit_form(by_password: bool) -> None:
    """Refuse a form that another site made the browser send.

    It is neither carried out, nor shown again. One of ours from an earlier login is shown again.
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
    has_token = hmac.compare_digest(token.encode(), session.get("csrf", "?" + token).encode())
    is_ours = _is_from_our_page()
    carried = request.form.get("typed") if request.endpoint != "auth.login" else None
    # A browser resends a password by itself, but no other site can make it post JSON.
    if carried or not (has_token or is_ours or (by_password and request.is_json)):
        given = dict(parse_qsl(carried, keep_blank_values=True)) if carried else request.form
        if is_ours is False or "form" not in given or request.endpoint == "auth.login":
            abort(403, tr("The form has expired. Reload the page and try again."))
        forms.keep(given["form"], given)
        abort(403, tr("Nothing was saved, because your login had ended. Send the form again."))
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


def is_operators_cookie(app: Flask, header: str) -> bool:
    """Return whether a cookie is an operator's.

    The server must decide whether to take a body before there is a request.
    """
    kept = app.session_interface.open_session(app, Request({"HTTP_COOKIE": header}))
    account = logins.account_of(app.config["LAB"], kept or {})
    return account is not None and account.role == "operator"


def _who() -> tuple[Account | None, bool]:
    """Return the account that asks, and whether the request carried its password."""
    if account := logins.account_of(lab(), session):
        return account, False
    if (basic := request.authorization) and basic.type == "basic":
        account = _opened_by(basic.username or "", basic.password or "")
    return account, account is not None


def _opened_by(name: str, password: str) -> Account | None:
    attempts: Attempts = current_app.extensions.setdefault("attempts", Attempts())
    address = None if request.remote_addr == lab().config.web.proxy_address else request.remote_addr
    if attempts.must_wait(address, name):
        abort(429, tr("Too many wrong passwords. Wait a minute."))
    account = accounts.opened_by(lab(), name, password)
    attempts.note(address, name, account is not None)
    return account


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
    carried = {"typed": request.form.get("typed"), "back": request.args.get("next")}
    if request.method != "POST":
        return render_template("login.html", **carried)
    name, said, status = request.form.get("name", "").strip(), tr("Wrong name or password."), 200
    try:
        if account := _opened_by(name, request.form.get("password", "")):
            logins.end(lab(), session)
            session.clear()
            session.update(logins.begin(lab(), name))
            if account.role == "reader" and (carried["typed"] or carried["back"] in _NO_PLACE):
                return redirect(url_for("granted.page"), 303)
            # With 307 the browser takes the carried form along, back to its own page.
            return redirect(local_path(carried["back"]), 307 if carried["typed"] else 303)
    except TooManyRequests as error:
        said, status = str(error.description), 429
    forms.keep("login", {"name": name}, {"password": said})
    return render_template("login.html", **carried), status


@blueprint.post("/logout")
def logout() -> ResponseReturnValue:
    if g.account:
        logins.end(lab(), session)
        session.clear()
    return redirect(url_for("pages.now"), 303)
