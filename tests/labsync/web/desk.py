"""An operator at the site's forms, in process."""

import html
import io
import re
from contextlib import contextmanager

from fieldd.common.language import speaking
from labsync.catalog.queries import earthquake_search, search
from labsync.products.text.history import history
from labsync.web import logins
from labsync.web.app import create_app
from tests.labsync.catalog.inline import inline_lab

STATIONS = "code,lat,lon,soil\nA,4.6,-74.1,clay\nB,4.7,-74.1,rock\n"


class Desk:
    def __init__(self, lab):
        self.lab, self.site = lab, create_app(lab.lab).test_client()
        (lab.lab.home / "operators.json").write_text('{"duty": "no password opens this"}')
        with self.site.session_transaction() as session:
            session.update(logins.begin(lab.lab, "duty"), csrf="token")

    def send(self, path, form, files=(), language="en", **fields):
        sent = [(io.BytesIO(data), name) for name, data in files]
        given = {"csrf": "token", "form": form, "why": "a test", "files": sent} | fields
        with speaking("en"):  # the site would leave this thread in its reader's language
            return self.site.post(path, data=given, headers={"Accept-Language": language})

    def confirm(self, asked, path, form, **fields):
        """Send a form again, with the box ticked that `asked` showed."""
        answer = re.search(r'name="insist" value="(\w+)"', asked.text)[1]
        return self.send(path, form, insist=answer, **fields)

    def undo(self, number):
        assert self.send("/history", f"undo-{number}", number=number).status_code == 303

    def history(self):
        return [(line.who, line.why, line.what) for line in history(self.lab.db)]

    def earthquakes(self):
        return earthquake_search.find_earthquakes(self.lab.db, search.Query())

    def stored(self):
        """All that the home holds."""
        files = (p for p in self.lab.lab.home.rglob("*") if p.is_file() and ".db" not in p.name)
        return {path: path.read_bytes() for path in files}, list(self.lab.db.conn.iterdump())


@contextmanager
def desk_at(home):
    with inline_lab(home) as lab:
        lab.load(STATIONS)
        yield Desk(lab)


def plain(markup):
    return " ".join(html.unescape(re.sub("<.*?>", "", markup, flags=re.S)).split())


def errors(reply):
    """By the id of the field that each stands beside; any other is under ""."""
    found = re.findall(
        r'<(span|p) class="wrong[^>]*?(?:id="([\w-]+)-said"[^>]*)?>(.*?)</\1>', reply.text, re.S
    )
    return {field: plain(said) for _, field, said in found}


def confirmation(reply):
    found = re.search(r'class="[^"]*confirmation">(.*?)</p>', reply.text, re.S)
    return plain(found[1]) if found else ""


def kept(reply, field):
    return html.unescape(re.search(rf'<input id="{field}"[^>]* value="(.*?)"', reply.text)[1])
