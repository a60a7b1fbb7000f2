"""A login that has ended edits nothing, and loses nothing that was typed."""

import html
import re

import pytest

from labsync.archive import accounts
from labsync.web.app import create_app
from tests.labsync.web.desk import desk_at, errors, kept

PASSWORD = "a long password"
RENAMING = {"form": "rename", "action": "rename", "new": "Z", "why": 'a "new" & better código'}


@pytest.fixture
def desk(tmp_path):
    with desk_at(tmp_path) as desk:
        yield desk


def hidden(reply):
    found = re.findall(r'<input type="hidden" name="(\w+)" value="(.*?)"', reply.text)
    return {name: html.unescape(value) for name, value in found}


@pytest.mark.parametrize("ending", ["logout", "password"])
def test_a_copied_cookie_works_only_until_its_login_ends(desk, ending):
    def with_copy(new):
        restarted = create_app(desk.lab.lab).test_client()
        restarted.set_cookie("labsync", copy)
        given = {"csrf": "token", "action": "rename", "new": new, "why": "x"}
        return restarted.post("/stations/A", data=given).status_code

    copy = desk.site.get_cookie("labsync").value
    assert with_copy("Y") == 303
    if ending == "logout":
        desk.send("/logout", "logout")
    else:
        accounts.set_password(desk.lab.lab, "duty", PASSWORD)
    assert with_copy("Z") == 401
    assert len(desk.history()) == 2


def test_a_form_comes_back_after_logging_in_again(desk):
    accounts.set_password(desk.lab.lab, "duty", PASSWORD)
    page, before = desk.site.post("/stations/A", data=RENAMING), desk.history()
    assert (page.status_code, page.headers.get("WWW-Authenticate")) == (401, None)
    for password in ("a wrong one", PASSWORD):
        action = html.unescape(re.search(r'id="login".*?action="(.*?)"', page.text, re.S)[1])
        given = hidden(page) | {"name": "duty", "password": password}
        page = desk.site.post(action, data=given)
    assert page.status_code == 307
    page = desk.site.post(page.location, data=given)
    assert (page.request.path, kept(page, "rename-why")) == ("/stations/A", RENAMING["why"])
    assert "Send the form again" in errors(page)[""] and desk.history() == before
    again = RENAMING | {"csrf": hidden(page)["csrf"]}
    assert desk.site.post("/stations/A", data=again).location == "/stations/Z"


@pytest.mark.parametrize(
    "headers",
    [{"Origin": "http://localhost:81"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}],
)
def test_another_sites_form_is_neither_done_nor_kept(desk, headers):
    for status in (403, 401):
        reply = desk.site.post("/stations/A", data=RENAMING, headers=headers)
        assert (reply.status_code, "better" in reply.text) == (status, False)
        desk.send("/logout", "logout")
    assert len(desk.history()) == 1
