"""A queue for each receiver. A notice waits in the catalog until its receiver has taken it."""

import json
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlite_utils import Database

from fieldd.common.database import to_json, transaction
from fieldd.common.language import tr
from fieldd.finding import FindingKind
from labsync.catalog import get_meta, set_meta
from labsync.catalog.alerting import notices, troubles
from labsync.service.channels.message import Message, Recipient, Undelivered

log = logging.getLogger(__name__)

PATIENCE_S = 1800.0  # greylisting passes within this

_MOST_IN_A_DIGEST = 200
_LONGEST_BACKOFF = 60  # retry intervals

Body = dict[str, Any]  # of a notice

UNDELIVERED = FindingKind(
    "lab.alerts_undelivered",
    "error",
    "Alerts are not reaching {receiver}: {reason}. They wait. Mend [alerts] in labsync.toml, and "
    "try it with `labsync test-alerts`.",
)


@dataclass
class _Outage:
    since: float
    reason: object = None
    pause_s: float = 0.0
    retry_at: float = 0.0


class Outbox:
    def __init__(
        self,
        db: Database,
        channels: Sequence[Recipient],
        compose: Callable[[list[Body]], Message],
        retry_s: float,
        on_delivery: Callable[[Recipient, Body], None],
    ) -> None:
        self._on_delivery = on_delivery
        self._db, self._channels, self._compose, self._retry_s = db, channels, compose, retry_s
        self._outages: dict[Recipient, _Outage] = {}
        self._knows_receivers = False

    def add(self, body: Body) -> None:
        """An alarm, or one station's shaking, which has a peak."""
        for channel in self._channels:
            if channel.takes_each_station or "pga" not in body:
                notices.add(self._db, channel.key, json.dumps(body))

    def add_for_the_rest(self, body: Body) -> None:
        """What stands for the stations' notices, where those are not sent."""
        for channel in self._channels:
            if not channel.takes_each_station:
                notices.add(self._db, channel.key, json.dumps(body))

    def send_some(self) -> bool:
        """One message to each, so that none waits for another's backlog. True if any went."""
        if not self._knows_receivers:
            self._follow_the_settings()
        sent = [self._send_next(channel) for channel in self._channels]
        lasting = {
            channel.key: UNDELIVERED(receiver=channel.label, reason=outage.reason)
            for channel, outage in self._outages.items()
            if time.monotonic() - outage.since >= PATIENCE_S
            or troubles.is_shown(self._db, "alerts", channel.key)  # since before a restart
        }
        troubles.show(self._db, "alerts", lasting)
        return any(sent)

    def _send_next(self, channel: Recipient) -> bool:
        outage = self._outages.get(channel) or _Outage(time.monotonic())
        if time.monotonic() < outage.retry_at:
            return False
        most = _MOST_IN_A_DIGEST if channel.takes_digests else 1
        if not (batch := notices.waiting(self._db, channel.key, most)):
            return False
        bodies = [json.loads(notice.body) for notice in batch]
        try:
            _send(channel, self._compose(bodies), has_failed=channel in self._outages)
        except Undelivered as error:
            longest = self._retry_s * _LONGEST_BACKOFF
            outage.pause_s = min(2 * outage.pause_s or self._retry_s, longest)
            outage.reason, outage.retry_at = error.args[0], time.monotonic() + outage.pause_s
            self._outages[channel] = outage
            log.warning(
                "Alerts to %s failed, and are tried again in %.0f s: %s",
                *(channel.label, outage.pause_s, error),
            )
            return False
        self._outages.pop(channel, None)
        try:
            self._on_delivery(channel, bodies[0])
        finally:
            notices.remove(self._db, batch)
        return True

    def _follow_the_settings(self) -> None:
        """What waited for a receiver that is gone passes to those of its kind that replaced it."""
        db, keys = self._db, [channel.key for channel in self._channels]
        with transaction(db):
            new = set(keys) - set(json.loads(get_meta(db, "receivers") or "[]"))
            passed_on: set[tuple[str, str]] = set()
            for gone, body in notices.take_all_but(db, keys):
                heirs = [key for key in new if key.partition(":")[0] == gone.partition(":")[0]]
                if not heirs:
                    log.warning("%s is no longer in [alerts], and is not sent: %s", gone, body)
                for key in heirs:
                    if (key, body) not in passed_on:
                        passed_on.add((key, body))
                        notices.add(db, key, body)
            set_meta(db, "receivers", to_json(keys))
        self._knows_receivers = True


def _send(channel: Recipient, message: Message, has_failed: bool) -> None:
    """A receiver that keeps refusing a file, as too large, must still get the text."""
    try:
        channel.send(message)
    except Undelivered:
        if not (has_failed and message.attachments):
            raise
        text = f"{message.text}\n\n{tr('The PDF was refused on its way. The page has it.')}"
        channel.send(replace(message, text=text, attachments=()))
