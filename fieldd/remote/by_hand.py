"""A sync that a person starts. Its remote requests are done, and replied to, at once."""

import logging
from collections.abc import Callable

from fieldd.config import Station
from fieldd.remote import about, limits, logbook, remote_requests
from fieldd.store.spool import Spool
from fieldd.uplink.sync import SyncOutcome


def sync_now(station: Station, spool: Spool, exchange: Callable[[], SyncOutcome]) -> SyncOutcome:
    def once() -> SyncOutcome:
        if not station.is_laptop:
            about.refresh(limits.refreshed(station), spool.db)
        spool.add_report(routine_too=True)
        return exchange()

    first = once()
    remote_requests.log.setLevel(logging.INFO)  # so that the person sees each, and the log has it
    with logbook.kept_in(station.home):
        replies = remote_requests.attend(station, spool)
    if not replies:
        return first
    last = once()
    for name in ("sent", "receipted", "refused", "unproven", "lost", "findings"):
        setattr(last, name, list(dict.fromkeys(getattr(first, name) + getattr(last, name))))
    last.compared |= first.compared
    return last
