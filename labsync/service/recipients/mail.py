"""Mail to one recipient.

Apprise is not used, because it logs in with smtplib's ASCII-only `login` and keeps the server's
reasons to its debug log.
"""

import smtplib
import ssl
from base64 import b64encode
from contextlib import closing, suppress
from email.message import EmailMessage
from email.utils import formatdate, make_msgid

from fieldd.common.errors import os_reason
from fieldd.common.language import Phrase
from labsync.config import EmailConfig
from labsync.formats.base import one_line
from labsync.service.recipients.message import TIMEOUT_S, Message, Undelivered

_SUBMISSION_PORT, _IMPLICIT_TLS_PORT = 587, 465
_GO_ON, _LOGGED_IN = 334, 235
_DOMAIN = "labsync.invalid"


def port_and_security(config: EmailConfig) -> tuple[int, str]:
    """Return the port and the security to use. If only one is set, it implies the other."""
    port = config.port or (_IMPLICIT_TLS_PORT if config.security == "tls" else _SUBMISSION_PORT)
    return port, config.security or ("tls" if port == _IMPLICIT_TLS_PORT else "starttls")


class Mail:
    takes_digests, takes_each_station = True, False

    def __init__(self, config: EmailConfig, name: str, address: str) -> None:
        self._config, self._address = config, address
        self._to = f'"{name}" <{address}>' if name else address
        self.key, self.label = f"email:{address}", address

    def send(self, message: Message) -> None:
        try:
            with closing(self._connect()) as server:
                self._open_session(server)
                # With a single recipient a refusal raises; with several it would be returned.
                server.send_message(self._compose(message), to_addrs=[self._address])
                with suppress(OSError):  # it is delivered, even if QUIT fails
                    server.quit()
        except smtplib.SMTPRecipientsRefused as error:
            raise Undelivered(_answer(*next(iter(error.recipients.values())))) from None
        except smtplib.SMTPResponseException as error:
            raise Undelivered(_answer(error.smtp_code, error.smtp_error)) from None
        except (OSError, ValueError) as error:
            raise Undelivered(os_reason(error)) from None

    def _connect(self) -> smtplib.SMTP:
        host, (port, security) = self._config.host, port_and_security(self._config)
        if security == "tls":
            context = ssl.create_default_context()
            return smtplib.SMTP_SSL(host, port, timeout=TIMEOUT_S, context=context)
        return smtplib.SMTP(host, port, timeout=TIMEOUT_S)

    def _open_session(self, server: smtplib.SMTP) -> None:
        if port_and_security(self._config)[1] == "starttls":
            server.starttls(context=ssl.create_default_context())
        if self._config.user:
            _log_in(server, self._config.user, self._config.password)

    def _compose(self, message: Message) -> EmailMessage:
        mail = EmailMessage()
        # "=?" would begin an encoded word, inside which a line break can hide.
        mail["Subject"] = one_line(message.subject).replace("=?", "= ?")
        mail["From"], mail["To"] = self._config.sender, self._to
        mail["Date"] = formatdate()
        mail["Message-ID"] = (
            f"<{message.key}@{_DOMAIN}>" if message.key else make_msgid(None, _DOMAIN)
        )
        if message.thread:
            mail["References"] = f"<{message.thread}@{_DOMAIN}>"
        mail.set_content(message.text, cte="quoted-printable")
        for file in message.attachments:
            kind, _, subtype = file.media_type.partition("/")
            mail.add_attachment(file.data, maintype=kind, subtype=subtype, filename=file.name)
        return mail


def _log_in(server: smtplib.SMTP, user: str, password: str) -> None:
    """Log in to the server. Letters beyond ASCII go in UTF-8, as RFC 4616 says."""
    if (user + password).isascii():
        server.login(user, password)
        return
    server.ehlo_or_helo_if_needed()
    offered = server.esmtp_features.get("auth", "").upper().split()
    replies = {"PLAIN": [f"\0{user}\0{password}"], "LOGIN": [user, password]}
    method = next((method for method in replies if method in offered), None)
    if method is None:
        raise Undelivered(Phrase("the mail server offers no login that takes accented letters"))
    code, text = server.docmd("AUTH", method)
    for reply in replies[method]:
        if code == _GO_ON:
            code, text = server.docmd(b64encode(reply.encode()).decode())
    if code != _LOGGED_IN:
        raise smtplib.SMTPAuthenticationError(code, text)


def _answer(code: int, text: bytes | str) -> str:
    return one_line(f"{code} {text.decode(errors='replace') if isinstance(text, bytes) else text}")
