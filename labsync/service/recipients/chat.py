"""Telegram, Slack, Teams, Discord, and whatever else Apprise has an address for."""

import hashlib
import html
import logging
import re

from fieldd.common.errors import UsageProblem
from fieldd.common.language import Phrase, tr
from labsync.service.recipients.message import Message, Undelivered

# Where text would call people, or be one of Teams' functions, such as {{DATE(…)}}.
_LIVE = re.compile(r"(?<=@)(?=everyone|here|channel)|(?<=\B@)(?=\w)|(?<=<)(?=[@!])|(?<=\{)(?=\{)")
_ADDRESS = re.compile(r"(https?://[^\s<>()\\`*|]*[\w/])")
_MARKUP = re.compile(r"(?m)[\\`*_~|<>\[\]]|&(?=#?\w+;)|^ *[-+#]|^ *\d+[.)](?= )")
# Teams takes 28 KB, and JSON spends six bytes on a letter beyond ASCII. Apprise's 1,000 letters
# would cut an earthquake report into several cards.
_TEAMS_LETTERS = 4000


def _as_markdown(text: str, link: str) -> str:
    """Return Markdown that shows the text as it is, with each address in the form of `link`.

    Apprise's own conversion also escapes addresses, which then lead nowhere.
    """
    parts = _ADDRESS.split(text)
    parts[::2] = [_MARKUP.sub(lambda m: f"{m[0][:-1]}\\{m[0][-1]}", each) for each in parts[::2]]
    parts[1::2] = [link.format(url=url, shown=_MARKUP.sub(r"\\\g<0>", url)) for url in parts[1::2]]
    return "".join(parts)


def _written_for(service: str, text: str) -> tuple[str, str]:
    """Return a text as one of Apprise's services needs it, and the name of its format."""
    text = _LIVE.sub("\N{ZERO WIDTH SPACE}", text)
    match service:
        case "NotifyWorkflows":  # Teams joins lines that have no blank one between them
            return _as_markdown(re.sub("\n+", "\n\n", text), "[{shown}]({url})"), "markdown"
        case "NotifyDiscord":
            return _as_markdown(text, "<{url}>"), "markdown"
        case "NotifyTelegram":  # Apprise's own HTML loses empty lines, and is split inside words
            lines = html.escape(text, quote=False).split("\n")
            return "<br/>\n".join(line or "\N{ZERO WIDTH SPACE}" for line in lines), "html"
    return text, "text"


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
        self._service = type(service).__name__
        if self._service == "NotifyWorkflows":
            service.body_maxlen = _TEAMS_LETTERS
        # Apprise says that Slack takes files, but only its bots do.
        is_slack_hook = self._service == "NotifySlack" and getattr(service, "mode", "") != "bot"
        self._takes_files = service.attachment_support and not is_slack_hook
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
        links = [
            tr("The report as a PDF: {url}", url=file.url)
            for file in message.attachments
            if file.url and not self._takes_files
        ]
        text, form = _written_for(self._service, "\n".join([message.text, *links]))
        with self._apprise.notify(
            text, body_format=NotifyFormat(form), attach=files or None, log_level=logging.WARNING
        ) as result:
            if not result:
                said = (entry.message for entry in result.logs())
                raise Undelivered(next(said, Phrase("the service gave no reason")))
