"""A recipient that gets each alert as JSON, by HTTP POST."""

import http.client
import json
import string
import urllib.error
import urllib.request
from urllib.parse import quote, urljoin, urlsplit

from fieldd import __version__
from fieldd.common.errors import os_reason
from fieldd.common.language import Phrase
from labsync.service.recipients.message import TIMEOUT_S, Message, Undelivered

_MOST_REDIRECTS = 5  # the limit that RFC 2068 recommended
_MOVED = (301, 307, 308)
_SENT_ELSEWHERE = (302, 303)  # which is also how a gateway asks for a login
_HEADERS = {"Content-Type": "application/json", "User-Agent": f"labsync/{__version__}"}


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Stops redirects, which urllib would follow with an empty GET and count as a delivery."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class Webhook:
    key = label = "webhook"
    takes_digests = False

    def __init__(self, url: str, takes_each_station: bool = True) -> None:
        self._url = quote(url, safe=string.punctuation)
        self.takes_each_station = takes_each_station

    def send(self, message: Message) -> None:
        try:
            self._post(json.dumps(message.document).encode())
        except (OSError, ValueError, http.client.HTTPException) as error:
            is_address = isinstance(error, http.client.InvalidURL)  # whose text quotes it
            reason = Phrase("its address is not valid") if is_address else os_reason(error)
            raise Undelivered(reason) from None

    def _post(self, body: bytes) -> None:
        opener, url = urllib.request.build_opener(_NoRedirects), self._url
        for redirects in range(_MOST_REDIRECTS + 1):
            try:
                with opener.open(urllib.request.Request(url, body, _HEADERS), None, TIMEOUT_S) as r:
                    if redirects and b"<html" in r.read(4096).lower():
                        raise Undelivered(Phrase("it redirects to a web page, perhaps a login"))
                    return
            except urllib.error.HTTPError as answer:
                with answer:
                    url = _redirected(url, answer)
        raise Undelivered(Phrase("it redirects without end"))


def _redirected(url: str, answer: urllib.error.HTTPError) -> str:
    """Return the address to post to next, or raise Undelivered if there is no safe one."""
    location = answer.headers.get("Location")
    if not location or answer.code not in (*_MOVED, *_SENT_ELSEWHERE):
        raise Undelivered(f"HTTP {answer.code} {answer.reason}")
    old, new = urlsplit(url), urlsplit(urljoin(url, location))
    is_as_safe = new.scheme in (old.scheme, "https")
    if not is_as_safe or (answer.code in _SENT_ELSEWHERE and new.hostname != old.hostname):
        raise Undelivered(
            Phrase(
                "it redirects to {address}; if that is the receiver, put its address in "
                "alerts.webhook",
                address=f"{new.scheme}://{new.hostname or ''}",
            )
        )
    return new.geturl()
