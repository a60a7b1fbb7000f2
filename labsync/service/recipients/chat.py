"""Telegram, Slack, Teams, Discord, and whatever else Apprise has an address for."""

import hashlib
import logging
import re

from fieldd.common.errors import UsageProblem
from fieldd.common.language import Phrase, tr
from labsync.service.recipients.message import Message, Undelivered

_MENTION = re.compile(r"(?<=@)(?=everyone|here|channel)|(?<=<)(?=[@!])")


class Chat:
    takes_digests = takes_each_station = False

    def __init__(self, url: str, setting: str) -> None:
        import apprise  # only a lab that uses it waits for its hundred plug-ins

        logging.getLogger("apprise").propagate = False  # its reasons come back with each result
        # It would follow a redirect with an empty GET, and report that as a delivery.
        asset = apprise.AppriseAsset(app_id="labsync", async_mode=False, http_redirects=False)
        service = apprise.Apprise.instantiate(url, asset)
        if service is None:
            raise UsageProblem(
                tr(
                    "{setting} is not an address that Apprise knows. docs/config.md has examples.",
                    setting=setting,
                )
            )
        service.overflow_mode = apprise.OverflowMode.SPLIT  # too long, it would be refused for ever
        self._takes_files = service.attachment_support
        self._apprise = apprise.Apprise(service, asset)
        self.key = f"apprise:{hashlib.sha256(url.encode()).hexdigest()[:12]}"
        self.label = f"{service.service_name} ({setting})"

    def send(self, message: Message) -> None:
        from apprise import NotifyFormat
        from apprise.attachment.memory import AttachMemory

        files = [
            AttachMemory(content=file.data, name=file.name, mimetype=file.media_type)  # type: ignore[no-untyped-call]
            for file in message.attachments
            if self._takes_files
        ]
        text = _MENTION.sub("\N{ZERO WIDTH SPACE}", message.text)  # a station's text calls nobody
        with self._apprise.notify(
            text, body_format=NotifyFormat.TEXT, attach=files or None, log_level=logging.WARNING
        ) as result:
            if not result:
                said = (entry.message for entry in result.logs())
                raise Undelivered(next(said, Phrase("the service gave no reason")))
