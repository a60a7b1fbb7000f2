"""HTTP digest authentication (RFC 7616), which is what FDSN clients speak.

To check a digest, a server needs the password or a quick hash of it. So it is checked against a
key instead, which is worked out from the site's secret and the password's stored hash. The key is
kept nowhere, tells nothing of the password, changes with it, and opens only these services.
"""

import hashlib
import hmac
import secrets
import threading
import time
from typing import NamedTuple
from urllib.parse import urlsplit

from flask import abort, current_app, g, request
from itsdangerous import BadSignature, TimestampSigner
from werkzeug.datastructures import Authorization

from fieldd.common.language import tr
from fieldd.common.text import ascii_form
from labsync.archive import accounts
from labsync.archive.accounts import Account
from labsync.web.context import admit, lab

REALM = "labsync"
# Chosen: long enough for a slow client's second request.
NONCE_LIFE_S = 300

_answered_lock = threading.Lock()


class Credentials(NamedTuple):
    user: str
    key: str


def credentials_of(account: Account) -> Credentials:
    """Return an account's name and key, in ASCII, as Python's digest client needs."""
    stored = account.password_hash
    key = hmac.digest(current_app.config["SECRET_KEY"], f"fdsn\n{stored}".encode(), "sha256")
    user = "".join(c for c in ascii_form(account.name) if c.isalnum() or c in "._-@")
    return Credentials(user or account.role, key[:16].hex())


def challenges() -> list[str]:
    """Return the ways to log in. Digest comes first, because ObsPy reads only the first."""
    nonce = _signer().sign(secrets.token_hex(8)).decode()
    is_stale = ", stale=true" if g.get("is_nonce_stale") else ""
    return [
        f'Digest realm="{REALM}", nonce="{nonce}", qop="auth", algorithm=MD5{is_stale}',
        f'Basic realm="{REALM}"',
    ]


def demand_login() -> None:
    """Refuse a request that has no valid digest, session or password."""
    if g.account:
        return
    given = request.authorization
    if given is None or given.type != "digest":
        abort(401, tr("Log in first. Clients such as ObsPy need the FDSN key from /fdsnws/."))
    known = accounts.every(lab()).values()
    account = next((each for each in known if _fits(given, credentials_of(each))), None)
    if not (account and _is_for_this_request(given)):
        abort(
            403,
            tr("Wrong name or key. Log in at /fdsnws/ for your FDSN key: it is not your password."),
        )
    if not _is_fresh(given):
        g.is_nonce_stale = True
        abort(401, tr("That login has expired. Send the request again."))
    admit(account)


def _signer() -> TimestampSigner:
    return TimestampSigner(current_app.config["SECRET_KEY"], salt="fdsn nonce")


def _is_for_this_request(given: Authorization) -> bool:
    try:
        target = urlsplit(given.uri or "")
    except ValueError:
        return False
    return (target.path, target.query) == (request.path, request.query_string.decode("latin-1"))


def _fits(given: Authorization, own: Credentials) -> bool:
    def md5(*parts: str | None) -> str:
        return hashlib.md5(":".join(part or "" for part in parts).encode()).hexdigest()

    secret, action = md5(own.user, REALM, own.key), md5(request.method, given.uri)
    expected = md5(secret, given.nonce, given.nc, given.cnonce, "auth", action)
    return hmac.compare_digest(expected.encode(), (given.response or "").encode())


def _is_fresh(given: Authorization) -> bool:
    """Return whether a digest's nonce is ours and recent, and the digest was not used before."""
    try:
        _signer().unsign(given.nonce or "", max_age=NONCE_LIFE_S)
    except BadSignature:
        return False
    with _answered_lock:
        answered: dict[str | None, float] = current_app.extensions.setdefault("fdsn digests", {})
        while answered and next(iter(answered.values())) < time.monotonic() - 2 * NONCE_LIFE_S:
            del answered[next(iter(answered))]
        is_new = given.response not in answered
        answered.setdefault(given.response, time.monotonic())
    return is_new
