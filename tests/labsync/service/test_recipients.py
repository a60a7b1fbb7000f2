"""Every way of reaching people, against real servers on loopback."""

import email
import email.policy
import ipaddress
import json
import re
import socket
import ssl
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import lxml.html
import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from markdown_it import MarkdownIt

from fieldd.common.database import transaction
from fieldd.common.times import now
from labsync.catalog import open_catalog
from labsync.catalog.alerting import alarms, alerts
from labsync.config import AlertsConfig, EmailConfig, Lab
from labsync.model.alerts import AlarmAlert, finding_fields
from labsync.service import outbox, recipients
from labsync.service.alerts import TRIAL, Alerter
from labsync.service.recipients.mail import port_and_security
from labsync.service.recipients.message import AttachedFile, Message, Undelivered

PDF = AttachedFile("informe.pdf", "application/pdf", b"%PDF-1.4 \xff", "https://lab.test/r/1.pdf")
MESSAGE = Message("Sismo", "CU: 31 gal", {"text": "CU: 31 gal"})
WITH_PDF = Message("Sismo", "Informe", {}, (PDF,))


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "loopback")])
    day, address = timedelta(days=1), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    signed = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now() - day, now() + day)
        .add_extension(x509.SubjectAlternativeName([address]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    path = tmp_path_factory.mktemp("tls") / "loopback.pem"
    path.write_bytes(
        signed.public_bytes(pem) + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )
    return path


@pytest.fixture
def tls(certificate, monkeypatch):
    for name in ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"):
        monkeypatch.setenv(name, str(certificate))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)
    return context


@pytest.fixture
def site(stack, monkeypatch):
    """Answers by `routes`, and otherwise keeps what is posted. Any GET succeeds, as pages do."""
    monkeypatch.setenv("no_proxy", "*")

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            if self.path not in self.server.routes:
                self.server.posted.append(body)
            self.answer(*self.server.routes.get(self.path, (200, "", b"ok")))

        def do_GET(self):
            self.answer(200, "", b"ok")

        def answer(self, status, location, body=b""):
            self.send_response(status)
            self.send_header("Location", location)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    def start(tls=None):
        server = stack.enter_context(HTTPServer(("127.0.0.1", 0), Handler))
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.posted, server.routes = [], {}
        server.url = f"http{'s' if tls else ''}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        stack.callback(server.shutdown)
        return server

    return start


class Postbox:
    def __init__(self):
        self.mails, self.refusals = [], {}

    async def handle_RCPT(self, server, session, envelope, address, options):
        envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.mails += [(address, mail) for address in envelope.rcpt_tos]
        return "250 OK"


@pytest.fixture
def postbox(stack):
    def start(**options):
        box = Postbox()
        with socket.create_server(("127.0.0.1", 0)) as probe:
            box.port = probe.getsockname()[1]
        (server := Controller(box, hostname="127.0.0.1", port=box.port, **options)).start()
        stack.callback(server.stop)
        return box

    return start


def only(**settings):
    [recipient] = recipients.configured(AlertsConfig(**settings))
    return recipient


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirected_webhook_gets_the_whole_body(site, status):
    server = site()
    server.routes["/old"] = (status, "/new")
    only(webhook=f"{server.url}/old").send(MESSAGE)
    assert [json.loads(body) for body in server.posted] == [MESSAGE.document]


def test_a_redirect_that_shows_no_delivery_is_a_failure(site, tls):
    plain, secure = site(), site(tls)
    plain.routes |= {
        "/loop": (307, "/loop"),
        "/gate": (302, "/login"),
        "/login": (200, "", b"<!doctype html><HTML>"),
        "/away": (302, f"http://localhost:{plain.server_port}/"),
    }
    secure.routes["/down"] = (308, plain.url)
    for url, said in [
        (f"{plain.url}/loop", "without end"),
        (f"{plain.url}/gate", "login"),
        (f"{plain.url}/away", "http://localhost"),
        (f"{secure.url}/down", "http://127.0.0.1"),
    ]:
        with pytest.raises(Undelivered, match=said):
            only(webhook=url).send(MESSAGE)
    assert plain.posted == []


DISCORD = f"https://discord.com/api/webhooks/{'1' * 18}/{'t' * 64}"
PAGE = "https://lab.test/earthquakes/us_70-a_b"
TYPED = (
    "CU_1 *x* _y_: 31.5 gal <b> &amp; <at>Ana</at> [here](away) ~~z~~ `c` \\ @everyone <!here> "
    f"@ana\n# one\n- two\n3. three\n---\n> four {{{{DATE(2020)}}}}\n\nThe page: {PAGE}."
)


def shown(markup):
    """Return the lines that a reader sees in HTML, and where its links lead."""
    root = lxml.html.fromstring(f"<div>{markup}</div>")
    assert {each.tag for each in root.iter()} <= {"div", "p", "a", "br"}
    return lines_of(root.text_content()), root.xpath("//a/@href")


def lines_of(text):
    return list(filter(None, text.replace("\N{ZERO WIDTH SPACE}", "").splitlines()))


def commonmark(text):
    return MarkdownIt().enable("strikethrough").render(text)


@dataclass
class Service:
    address: str
    text_of: Callable[[dict], str]
    html_of: Callable[[str], str]
    fits: Callable[[str, bytes], bool]  # the service's own limit, on the text or the whole post
    takes_files: bool


SERVICES = {
    "Slack": Service(
        "https://hooks.slack.com/services/T1/B1/abc",
        lambda post: post["attachments"][0]["text"],
        str,
        lambda text, body: len(text) <= 40_000,
        takes_files=False,
    ),
    "Teams": Service(
        "workflows://127.0.0.1:{port}/flow/sig",
        lambda post: post["attachments"][0]["content"]["body"][-1]["text"],
        # Teams shows the lines of one paragraph as one.
        lambda text: re.sub("(?<!</p>)\n", " ", commonmark(text)),
        lambda text, body: len(body) <= 28_000,
        takes_files=False,
    ),
    "Discord": Service(
        DISCORD,
        lambda post: post["content"],
        commonmark,
        lambda text, body: len(text) <= 2000,
        takes_files=True,
    ),
    "Telegram": Service(
        "tgram://123456789:abcdefg_hijklmnop/-100123",
        lambda post: post["text"],
        str,
        lambda text, body: len(text) <= 4096,
        takes_files=True,
    ),
}


@pytest.fixture
def chats(site, tls, monkeypatch):
    """One server on loopback, in place of every chat service."""
    from apprise.plugins import discord, slack, telegram, workflows

    server = site(tls)
    monkeypatch.setattr(discord.NotifyDiscord, "notify_url", server.url)
    monkeypatch.setattr(slack.NotifySlack, "webhook_url", server.url)
    monkeypatch.setattr(telegram.NotifyTelegram, "notify_url", f"{server.url}/bot")
    for plugin in (slack.NotifySlack, workflows.NotifyWorkflows):
        monkeypatch.setattr(plugin, "request_rate_per_sec", 0)
    return server


@pytest.fixture(params=SERVICES)
def chat(request, chats):
    """A service, and a function that sends it a text and returns the texts that it got."""
    service = SERVICES[request.param]
    recipient = only(apprise=(service.address.format(port=chats.server_port),))

    def send(text, *files):
        chats.posted.clear()
        recipient.send(Message("Sismo", text, {}, files))
        bodies = [body for body in chats.posted if PDF.data not in body]
        assert len(chats.posted) - len(bodies) == len(files) * service.takes_files
        texts = [service.text_of(json.loads(body)) for body in bodies]
        assert all(map(service.fits, texts, bodies))
        return texts

    return service, send


def test_a_chat_shows_text_as_it_was_typed_and_calls_nobody(chat):
    service, send = chat
    [text] = send(TYPED)
    lines, links = shown(service.html_of(text))
    assert lines == lines_of(TYPED)
    assert links == ([] if service.html_of is str else [PAGE])  # the others find addresses alone
    assert not re.search(r"@\w|<!|<at>|{{", text)


def test_a_report_reaches_a_chat_once_with_its_pdf_or_a_link(chat):
    service, send = chat
    lines = [f"VII  Estación número {n} (E{n}): 131.5 gal, 12.4 cm/s" for n in range(30)]
    [text] = send("\n".join(lines), PDF)
    link = [] if service.takes_files else [f"The report as a PDF: {PDF.url}"]
    assert shown(service.html_of(text))[0] == lines + link


def test_a_long_message_is_split_between_lines_and_loses_none(chat):
    service, send = chat
    lines = [f"{n} " + "ñ_" * 45 + "ñ" * 200 for n in range(150)]
    texts = send("\n".join(lines))
    assert len(texts) > 1
    assert [line for text in texts for line in shown(service.html_of(text))[0]] == lines


def test_a_chats_refusal_is_given_as_its_reason(chats):
    only(webhook=DISCORD).send(MESSAGE)
    assert json.loads(chats.posted.pop())["content"] == MESSAGE.text
    chats.routes = {f"/{'1' * 18}/{'t' * 64}": (302, "/page"), "/T1/B1/abc": (404, "")}
    for address, reason in [(DISCORD, "302"), (SERVICES["Slack"].address, "404")]:
        with pytest.raises(Undelivered, match=reason):
            only(apprise=(address,)).send(WITH_PDF)


@pytest.mark.parametrize(("security", "without"), [("tls", "LOGIN"), ("starttls", "PLAIN")])
def test_mail_over_tls_with_an_accented_password(postbox, tls, security, without):
    def check(server, session, envelope, mechanism, given):
        is_right = (given.login, given.password) == (b"lab", "contraseña".encode())
        return AuthResult(success=is_right, handled=False)

    box = postbox(
        **{"ssl_context" if security == "tls" else "tls_context": tls},
        authenticator=check,
        auth_require_tls=False,
        auth_exclude_mechanism=[without],
    )

    def recipient(password):
        to = ("Peña <a@lab.test>",)
        return only(
            email=EmailConfig("127.0.0.1", "lab@lab.test", to, box.port, security, "lab", password)
        )

    with pytest.raises(Undelivered, match="535"):
        recipient("ñ").send(MESSAGE)
    recipient("contraseña").send(WITH_PDF)
    [(address, mail)] = box.mails
    assert (address, mail["To"]) == ("a@lab.test", "Peña <a@lab.test>")
    assert [(a.get_filename(), a.get_content()) for a in mail.iter_attachments()] == [
        (PDF.name, PDF.data)
    ]


@pytest.mark.parametrize(
    ("given", "used"),
    [
        ({}, (587, "starttls")),
        ({"port": 465}, (465, "tls")),
        ({"security": "tls"}, (465, "tls")),
        ({"port": 25, "security": "none"}, (25, "none")),
    ],
)
def test_the_port_and_the_security_imply_each_other(given, used):
    assert port_and_security(EmailConfig("host", "a", ("b",), **given)) == used


def mail_settings(home, box, *to):
    (Lab.ensure(home.path).home / "labsync.toml").write_text(
        f'[alerts]\nretry_s = 1e-9\n[alerts.email]\nhost = "127.0.0.1"\nport = {box.port}\n'
        f'security = "none"\nsender = "lab@lab.test"\nto = {list(to)}'
    )
    return Lab.load(home.path)


def test_a_refused_recipient_waits_alone_and_is_named(home, postbox, monkeypatch):
    box = postbox()
    box.refusals = {"grey@lab.test": "451 Greylisted", "typo@lab.test": "550 No such user"}

    def run(*to):
        lab = mail_settings(home, box, *(f"{name}@lab.test" for name in to))
        alerter = Alerter(lab, db, recipients.configured(lab.config.alerts))
        while alerter.step():
            pass
        return [a.partition("@")[0] for a, mail in box.mails if "quake" in mail.get_content()]

    with open_catalog(Lab.ensure(home.path), create=True) as db:
        with transaction(db):  # the first release had one queue for all mail
            fields = {"id": "1", "state": "raised", "station": "A", "time": None, "text": "quake"}
            alerts.add(db, "email", AlarmAlert(**fields, **finding_fields(TRIAL())))
        assert run("grey", "good", "typo") == ["good"]
        assert alarms.open_faults(db) == []
        del box.refusals["grey@lab.test"]
        monkeypatch.setattr(outbox, "PATIENCE_S", 0)
        assert run("grey", "good", "typo") == ["good", "grey"]
        assert "typo@lab.test: 550 No such user" in home("status")
        assert run("grey", "good", "corrected") == ["good", "grey", "corrected"]
        assert (alarms.open_faults(db), alerts.count_waiting(db)) == ([], 0)


def test_the_trial_says_what_each_recipient_answered(home, postbox):
    box = postbox()
    box.refusals["b@lab.test"] = "550 No such user"
    mail_settings(home, box, "a@lab.test", "b@lab.test")
    assert home("test-alerts", exits=1).splitlines() == [
        "a@lab.test: delivered.",
        "b@lab.test: not delivered: 550 No such user",
    ]
    (home.path / "labsync.toml").write_text('[alerts]\napprise = ["nonsense://secret"]')
    said = home("test-alerts", exits=2)
    assert "alerts.apprise[0]" in said
    assert "secret" not in said
