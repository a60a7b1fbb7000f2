"""Wrong passwords through the real server, with the test as its reverse proxy."""

import base64
import http.client
from contextlib import closing

import pytest

from labsync.archive import accounts
from labsync.config import Lab
from labsync.web.server import serve_web


@pytest.fixture
def site(home, stack, monkeypatch):
    home.load("code,lat,lon\nA,4.6,-74.1\n")

    def opened_by(lab, name, password):  # a real hash takes a tenth of a second
        return accounts.Account(name, "operator", "") if password == "right" else None

    monkeypatch.setattr(accounts, "opened_by", opened_by)

    def start(settings=""):
        (home.path / "labsync.toml").write_text(f"[web]\nlogin_to_read = true\n{settings}")
        port = stack.enter_context(serve_web(Lab.load(home.path), 0, list))

        def ask(login, forwarded=None):
            headers = {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
            headers |= {"X-Forwarded-For": forwarded} if forwarded else {}
            with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
                connection.request("GET", "/api/records", headers=headers)
                return connection.getresponse().status

        return ask

    return start


def test_one_client_behind_a_proxy_locks_out_only_itself(site):
    ask = site()
    said = [
        ask("ana:wrong", f"198.51.100.{n}, 192.0.2.1") for n in range(11)
    ]  # the first is forged
    assert said[-2:] == [401, 429]
    assert (ask("ana:right", "192.0.2.1"), ask("ana:right", "192.0.2.2")) == (429, 200)


def test_a_proxy_that_names_no_client_locks_only_the_name_tried(site):
    ask = site()
    assert [ask("ana:wrong") for _ in range(11)][-1] == 429
    assert ask("luis:right") == 200


def test_many_addresses_are_slowed_and_do_not_lock_the_operator_out(site):
    ask = site()
    assert ask("ana:right", "192.0.2.1") == 200
    assert [ask("ana:wrong", f"198.51.100.{n}") for n in range(61)][-2:] == [401, 429]
    assert ask("ana:right", "192.0.2.1") == 200


def test_only_the_proxy_is_believed(site):
    ask = site('proxy = "192.0.2.9"')
    assert [ask("ana:wrong", f"198.51.100.{n}") for n in range(11)][-1] == 429
