"""Long downloads and their queues, through the real server."""

import io
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import requests
import time_machine
from obspy import UTCDateTime
from obspy.clients.fdsn import Client

from labsync.archive import accounts
from labsync.products.exporting import bundles
from labsync.service.workers import run_when_idle
from labsync.web import background, prepared
from labsync.web.fdsn import dataselect
from labsync.web.server import serve_web
from tests.labsync.catalog.inline import inline_lab
from tests.support import WHEN, synthetic_evt

BROWSER = {"Accept": "text/html,application/xhtml+xml"}
ZIP = "/download/records.zip?format=asa,SAC&format=at2"


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setattr(prepared, "BROWSER_WAIT_S", 0)
    with inline_lab(tmp_path) as lab:
        for seed, code in enumerate("AB"):
            lab.ingest(
                synthetic_evt(station=code, seed=seed, seconds=10, latitude=4, longitude=-74)
            )
        assert [row.status for row in lab.records()] == ["processed"] * 2
        yield lab


@pytest.fixture
def gate(monkeypatch):
    """Holds a zip before its second record, until it is set."""
    opened, take = threading.Event(), bundles.Bundle._take

    def held(bundle, db, record):
        assert not bundle.written or opened.wait(60)
        return take(bundle, db, record)

    monkeypatch.setattr(bundles.Bundle, "_take", held)
    yield opened
    opened.set()


@contextmanager
def site(lab, *run):
    with serve_web(lab.lab, 0, list, *run) as port:

        def get(path, **options):
            return requests.get(f"{get.root}{path}", timeout=120, **options)

        get.root = f"http://127.0.0.1:{port}"
        yield get


def page_of(get, path, **options):
    return get(path, headers=BROWSER, allow_redirects=False, **options).headers["Location"]


def once_it_says(words, get, page, **options):
    for _ in range(600):
        if words in (reply := get(page, **options)).text:
            return reply
        time.sleep(0.05)
    raise AssertionError(reply.text)


def folders(reply):
    with zipfile.ZipFile(io.BytesIO(reply.content)) as archive:
        assert archive.testzip() is None
        return {name.split("/")[0] for name in archive.namelist()} - {"index.csv"}


def kept(lab):
    return sorted(path.suffix for path in (lab.lab.home / "run" / "downloads").iterdir())


def test_a_browser_watches_the_progress_and_may_come_back_for_the_file(lab, gate):
    with site(lab) as get:
        page, second = page_of(get, ZIP), page_of(get, "/download/records.zip")
        assert once_it_says("50 %", get, page).headers["Refresh"] == "2"
        assert "Downloads before it: 1." in get(second).text
        assert get("/download/flatfile.csv").text.count("\n") == 3
        gate.set()
        assert once_it_says("is ready", get, page).headers["Refresh"] == f"0; url={page}/file"
        assert folders(get(ZIP, headers=BROWSER)) == {"asa", "sac", "at2"}
        gate.clear()
        assert page_of(get, ZIP) != page  # since that was fetched


def test_a_file_is_only_for_who_asked_and_is_not_used_again_after_an_edit(lab, gate):
    accounts.set_password(lab.lab, *(duty := ("duty", "a long password")))
    with site(lab) as get:
        page = page_of(get, ZIP, auth=duty)
        gate.set()
        once_it_says("is ready", get, page, auth=duty)
        gate.clear()
        assert [get(path).status_code for path in (page, f"{page}/file")] == [410, 410]
        assert (visitors := page_of(get, ZIP)) != page
        lab.load("code,name\nA,Renamed\n")
        assert (edited := page_of(get, ZIP)) != visitors
        with lab.db.atomic():
            lab.db.execute("UPDATE records SET processed = '2030-01-01T00:00:00Z'")
        assert page_of(get, ZIP) != edited


def test_a_program_is_sent_the_file_as_it_grows_and_is_told_of_a_break(lab, gate, monkeypatch):
    monkeypatch.setattr(prepared, "PROGRAM_WAIT_S", 0)
    with site(lab) as get:
        reply = get(ZIP, stream=True)
        gate.set()
        assert ("Content-Length" in reply.headers, len(folders(reply))) == (False, 3)
        gate.clear()
        reply = get("/download/records.zip", stream=True)
        monkeypatch.setattr(background, "MAX_FILE_BYTES", 0)
        gate.set()
        with pytest.raises(requests.exceptions.ChunkedEncodingError):
            folders(reply)


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("MAX_FILE_BYTES", 0, "fewer records or formats"),
        ("MIN_FREE_BYTES", 2**60, "disk is almost full"),
        ("write_order", None, "Its log has the cause"),
    ],
)
def test_a_failure_is_said_and_leaves_no_file(lab, monkeypatch, name, value, said):
    with site(lab) as get:
        with monkeypatch.context() as patch:
            patch.setattr(background, name, value)
            assert "Refresh" not in once_it_says(said, get, page_of(get, ZIP)).headers
            reply = get(ZIP)
        assert (reply.status_code, said in reply.text, ".data" in kept(lab)) == (409, True, False)
        assert len(folders(get(ZIP))) == 3


def test_old_files_go_and_so_do_those_that_take_too_much_room(lab, monkeypatch):
    with site(lab) as get:
        first = page_of(get, ZIP)
        once_it_says("is ready", get, first)
        monkeypatch.setattr(background, "MAX_KEPT_BYTES", len(get(f"{first}/file").content))
        once_it_says("is ready", get, second := page_of(get, "/download/flatfile.csv"))
        assert (get(first).status_code, kept(lab)) == (410, [".data", ".done", ".json"])
        with time_machine.travel(time.time() + background.KEPT_S + 1):
            get("/download/flatfile.csv?station=A")
        assert get(second).status_code == 410


def test_a_restart_begins_again_what_was_not_finished(lab):
    def never_ends(job, arguments, limit_s, stop):
        arguments[-1].write_bytes(b"half a zip")
        stop.wait()
        raise InterruptedError

    with site(lab, never_ends) as get:
        page = page_of(get, ZIP)
    (lab.lab.home / "run" / "downloads" / "stray.data").touch()
    with site(lab) as get:
        once_it_says("is ready", get, page)
        assert (len(folders(get(f"{page}/file"))), len(kept(lab))) == (3, 3)


def test_many_downloads_wait_their_turn_while_pages_answer(lab, gate, monkeypatch):
    answer, begun = dataselect._traces, threading.Semaphore(0)

    def held(wanted):
        begun.release()
        assert gate.wait(60)
        return answer(wanted)

    monkeypatch.setattr(dataselect, "_traces", held)
    with site(lab) as get, ThreadPoolExecutor(52) as threads:
        client, start = Client(get.root), UTCDateTime(WHEN)
        asked = "XX", "A", "*", "*", start - 60, start + 60
        streams = [threads.submit(client.get_waveforms, *asked) for _ in range(12)]
        zips = [threads.submit(get, ZIP) for _ in range(40)]
        assert begun.acquire(timeout=60) and begun.acquire(timeout=60)
        once_it_says("50 %", get, page_of(get, ZIP))
        sheet = f"/download/records/{lab.records()[0].sha256}/asa"
        assert [get(path).status_code for path in ("/", "/api/records", sheet)] == [200] * 3
        assert not any(each.done() for each in streams + zips)
        gate.set()
        assert [len(each.result()) for each in streams] == [3] * 12
        assert [len(folders(each.result())) for each in zips] == [3] * 40


@pytest.mark.slow
def test_the_service_makes_a_download_in_a_process_of_its_own(lab):
    with site(lab, run_when_idle) as get:
        reply = get("/download/catalog.pdf?year=2021")
    assert (reply.content[:5], reply.content[-6:]) == (b"%PDF-", b"%%EOF\n")
