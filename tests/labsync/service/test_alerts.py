import email
import email.policy
import io
import json
import socket
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import obspy
import pytest
from aiosmtpd.controller import Controller

from fieldd import documents
from fieldd.common.keys import ensure_key
from fieldd.common.times import now
from fieldd.documents import Alarm, Manifest, StatusReport
from fieldd.finding import Finding
from labsync.archive.enrolment import enrol
from labsync.catalog import open_catalog
from labsync.intake.receive import take_delivery
from tests.support import eventually, synthetic_evt


@pytest.fixture
def webhook():
    """An HTTP server that keeps what is posted, unless it is told to be down."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            (server.refused if server.is_down else server.posted).append(body)
            self.send_response(503 if server.is_down else 200)
            self.end_headers()

        def do_GET(self):
            server.posted.append(self.path)
            obspy.read_events().write(out := io.BytesIO(), "QUAKEML")
            self.send_response(200)
            self.end_headers()
            self.wfile.write(out.getvalue())

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.posted, server.refused, server.is_down = [], [], False
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield server
    server.shutdown()


def deliver(lab, station, content):
    is_report = isinstance(content, StatusReport)
    with open_catalog(lab) as db:
        manifest = Manifest(version=1, kind="report" if is_report else "record")
        take_delivery(
            lab, db, station, documents.encode(content) if is_report else content, manifest
        )


def test_alerts_go_once_when_raised_and_once_when_cleared_and_wait_for_their_recipient(
    start_lab, stack, webhook, monkeypatch
):
    monkeypatch.setattr("labsync.rules.pending_alerts.QUIET", timedelta(0))
    mails = []

    class Postbox:
        async def handle_DATA(self, server, session, envelope):
            mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as probe:
        smtp_port = probe.getsockname()[1]
    webhook.is_down = True
    lab = start_lab(
        "[alerts]\npga_gal = 5\nretry_s = 0.01\nwebhook = "
        f'"http://127.0.0.1:{webhook.server_port}/"\n'
        f'[alerts.email]\nhost = "127.0.0.1"\nport = {smtp_port}\nsecurity = "none"\nsender = '
        '"lab@example.org"\nto = ["duty@example.org"]'
    ).lab
    finding, raised = (
        Finding("error", "health.fault", "Ñ\r\nBcc: else@example.org =?utf-8?q?=0AX:_y?="),
        now(),
    )
    for _ in range(2):
        deliver(
            lab,
            "A",
            StatusReport(version=1, created=now(), alarms=(Alarm("1", "r", finding, raised),)),
        )
    eventually(lambda: len(webhook.refused) > 1)
    webhook.is_down = False
    (smtp := Controller(Postbox(), hostname="127.0.0.1", port=smtp_port)).start()
    stack.callback(smtp.stop)
    eventually(lambda: mails)
    deliver(
        lab,
        "A",
        StatusReport(version=1, created=now(), alarms=(Alarm("1", "r", finding, raised, now()),)),
    )
    deliver(lab, "A", synthetic_evt(seed=1, distance=200))
    deliver(lab, "B", synthetic_evt())
    eventually(lambda: len(webhook.posted) >= 3 and "Strong shaking" in mails[-1].get_content())
    assert [(p["station"], p["code"], p["state"]) for p in webhook.posted] == [
        ("A", "health.fault", "raised"),
        ("A", "health.fault", "cleared"),
        ("B", "lab.strong_shaking", "raised"),
    ]
    assert "".join(mail.get_content() for mail in mails).count("Bcc: else") == 2
    assert not any(mail["Bcc"] or mail["X"] for mail in mails)


def test_silence_is_raised_alerted_and_cleared(tmp_path, start_lab, webhook):
    lab = start_lab(
        f'[watch]\nsilent_h = 0.001\n[alerts]\nwebhook = "http://127.0.0.1:{webhook.server_port}/"'
    ).lab
    enrol(lab, "A", ensure_key(tmp_path / "key"))
    eventually(lambda: webhook.posted)
    deliver(lab, "A", StatusReport(version=1, created=now()))
    eventually(lambda: any(alert["state"] == "cleared" for alert in webhook.posted))
    first = webhook.posted[0]
    assert [(n["code"], n["state"]) for n in webhook.posted if n["id"] == first["id"]] == [
        ("lab.silent", "raised"),
        ("lab.silent", "cleared"),
    ]


def test_earthquakes_come_from_a_configured_fdsn_service(home, start_lab, webhook):
    start_lab(
        f'[fdsn]\nurl = "http://127.0.0.1:{webhook.server_port}"\nquery = {{minmagnitude = 3}}'
    )
    eventually(lambda: len(home("earthquakes", "--json")) == 3)
    assert "0 new, 0 revised, 3 unchanged" in home("import", "--fdsn", 2)
    assert webhook.posted[0].startswith("/fdsnws/event/1/query?starttime=")
