"""Alerts by e-mail and webhook. Each waits in the catalog until its receiver has taken it."""

import http.client
import json
import logging
import smtplib
import ssl
import time
import urllib.request
from collections.abc import Iterator
from email.message import EmailMessage
from email.utils import formatdate, make_msgid

from sqlite_utils import Database

from fieldd.common.database import Row, insert, one_row, rows, transaction
from fieldd.common.language import tr
from fieldd.common.times import short_time
from fieldd.finding import Finding, FindingKind
from labsync.config import EmailConfig, Lab
from labsync.formats.base import one_line

log = logging.getLogger(__name__)

_TIMEOUT_S = 20
_MOST_IN_ONE_MAIL = 200
_LONGEST_BACKOFF = 60  # retry intervals
_UNTOLD = "FROM alarms WHERE told < 2 AND (told = 0 OR cleared NOT NULL)"
_UNJUDGED = "FROM records WHERE needs_alert AND status != 'pending'"

STRONG_SHAKING = FindingKind(
    "lab.strong_shaking",
    "warning",
    "Strong shaking: {pga:.1f} gal at {time} UTC.",
    "Movimiento fuerte: {pga:.1f} gal el {time} UTC.",
)


class Alerter:
    def __init__(self, lab: Lab) -> None:
        self._lab, self._config = lab, lab.config.alerts
        self._channels = [name for name in ("webhook", "email") if getattr(self._config, name)]
        self._failures = dict.fromkeys(self._channels, 0)
        self._retry_at = dict.fromkeys(self._channels, 0.0)

    def step(self, db: Database) -> None:
        if one_row(db, f"SELECT 1 {_UNTOLD} UNION ALL SELECT 1 {_UNJUDGED} LIMIT 1"):
            with transaction(db):
                for notice in list(self._news(db)):
                    for channel in self._channels:
                        insert(db, "notices", {"channel": channel, "body": json.dumps(notice)})
        for channel in self._channels:
            if time.monotonic() < self._retry_at[channel]:
                continue
            try:
                self._send_waiting(db, channel)
                self._failures[channel] = 0
            except (OSError, http.client.HTTPException) as error:
                pause = self._config.retry_s * min(2 ** self._failures[channel], _LONGEST_BACKOFF)
                self._failures[channel] += 1
                self._retry_at[channel] = time.monotonic() + pause
                log.warning(
                    "Alerts by %s failed, and are tried again in %.0f s: %s", channel, pause, error
                )

    def _news(self, db: Database) -> Iterator[Row]:
        for alarm in rows(db, f"SELECT * {_UNTOLD} ORDER BY raised"):
            finding = Finding(alarm["level"], alarm["code"], alarm["message"], alarm["message_es"])
            states = ["raised"] * (not alarm["told"]) + ["cleared"] * bool(alarm["cleared"])
            for state in states if finding.level != "info" else ():
                yield _notice(alarm["id"], state, alarm["station"], alarm[state], finding)
            db.execute(
                "UPDATE alarms SET told = 1 + (cleared NOT NULL) WHERE id = ?", [alarm["id"]]
            )
        for record in rows(db, f"SELECT * {_UNJUDGED}"):
            if record["attribute"] == "earthquake" and (record["pga"] or 0) >= self._config.pga_gal:
                finding = STRONG_SHAKING(pga=record["pga"], time=short_time(record["start"]))
                more = {
                    "record": record["id"],
                    "pga": record["pga"],
                    "synthetic": bool(record["synthetic"]),
                }
                yield (
                    _notice(record["id"], "raised", record["station"], record["start"], finding)
                    | more
                )
            db.execute("UPDATE records SET needs_alert = 0 WHERE id = ?", [record["id"]])

    def _send_waiting(self, db: Database, channel: str) -> None:
        """A webhook gets each notice alone; a mail holds all that are waiting."""
        sql = "SELECT * FROM notices WHERE channel = ? ORDER BY id LIMIT ?"
        while batch := rows(db, sql, [channel, _MOST_IN_ONE_MAIL if channel == "email" else 1]):
            if channel == "email" and self._config.email:
                _mail(
                    self._config.email,
                    self._lab.config.name,
                    [json.loads(row["body"]) for row in batch],
                )
            elif self._config.webhook:
                headers = {"Content-Type": "application/json"}
                request = urllib.request.Request(
                    self._config.webhook, batch[0]["body"].encode(), headers
                )
                urllib.request.urlopen(request, timeout=_TIMEOUT_S).close()
            db.execute(
                "DELETE FROM notices WHERE channel = ? AND id <= ?", [channel, batch[-1]["id"]]
            )


def _notice(key: str, state: str, station: str, when: str | None, finding: Finding) -> Row:
    over = tr("cleared: ", "resuelta: ") if state == "cleared" else ""
    text = one_line(f"{station}: {over}{finding.text}")
    return {"id": key, "state": state, "station": station, "time": when, "text": text} | vars(
        finding
    )


def _mail(config: EmailConfig, lab_name: str, notices: list[Row]) -> None:
    message = EmailMessage()
    more = f" (+{len(notices) - 1})" if len(notices) > 1 else ""
    # "=?" would begin an encoded word, inside which a line break can hide.
    message["Subject"] = one_line(f"[{lab_name}] {notices[0]['text'][:120]}{more}").replace(
        "=?", "= ?"
    )
    message["From"], message["To"] = config.sender, ", ".join(config.to)
    message["Date"], message["Message-ID"] = formatdate(), make_msgid(domain="labsync.invalid")
    message.set_content(
        "\n\n".join(f"{short_time(n['time'])} UTC  {n['text']}" for n in notices),
        cte="quoted-printable",
    )
    if config.security == "tls":
        server: smtplib.SMTP = smtplib.SMTP_SSL(
            config.host, config.port, timeout=_TIMEOUT_S, context=ssl.create_default_context()
        )
    else:
        server = smtplib.SMTP(config.host, config.port, timeout=_TIMEOUT_S)
    with server:
        if config.security == "starttls":
            server.starttls(context=ssl.create_default_context())
        if config.user:
            server.login(config.user, config.password)
        server.send_message(message)
