"""Remote requests, and what a station says about itself, as people read them."""

from fieldd.common.language import Phrase, tr
from fieldd.common.times import now, short_time
from fieldd.documents import AboutRecorder, RemoteRequest
from labsync.catalog.stations.remote import Computer
from labsync.products.text.wording import span

ACTION_NAMES = {
    "poll": Phrase("Poll now"),
    "log": Phrase("Send the log"),
    "probe": Phrase("Send a probe transcript"),
    "resend": Phrase("Send an event again"),
    "limit": Phrase("Change a limit"),
    "profile": Phrase("Replace the profile"),
}
STATE_NAMES = {
    "requested": Phrase("requested"),
    "cancelled": Phrase("cancelled"),
    "done": Phrase("done"),
    "failed": Phrase("failed"),
    "refused": Phrase("refused"),
    "rolled_back": Phrase("rolled back"),
}
_DISCOVERIES = {
    "baud": Phrase("Baud rate"),
    "prompt": Phrase("Prompt"),
    "echo": Phrase("Echo"),
    "pager": Phrase("Pager"),
    "password": Phrase("Password"),
    "drives": Phrase("Drives"),
    "folders": Phrase("Folders"),
    "routes": Phrase("Changing folder"),
    "listing": Phrase("Listing"),
    "date_order": Phrase("Order of dates"),
    "transfer": Phrase("Transfer"),
    "crc": "CRC",
    "unanswered": Phrase("Requests ignored"),
}


def asked(request: RemoteRequest) -> str:
    limit = request.limit and f"{request.limit} = {request.value}"
    details = ", ".join(filter(None, (request.recorder, request.event, limit)))
    return f"{ACTION_NAMES.get(request.action, request.action)}{details and ': '}{details}"


def next_call(computer: Computer | None) -> str:
    if computer is None:
        return tr("unknown")
    if (due := computer.next_call) is None:
        return tr("none is planned: it has no link, or fieldd was not running")
    left_s = (due - now()).total_seconds()
    if left_s < 0:
        return tr("overdue by {span}", span=span(-left_s))
    return tr("within {span}, by {time} UTC", span=span(left_s), time=short_time(due))


def discoveries(recorder: AboutRecorder) -> list[tuple[str, str]]:
    return [
        (str(_DISCOVERIES.get(key, key)), shown(value))
        for key, value in recorder.discovered.items()
        if value not in (None, "", [], {})
    ]


def shown(value: object) -> str:
    match value:
        case bool():
            return tr("yes") if value else tr("no")
        case float():
            return f"{value:g}"
        case list():
            return ", ".join(map(shown, value))
        case dict():
            return ", ".join(f"{key} {shown(each)}" for key, each in value.items())
    return str(value).replace("\r", "").strip().replace("\n", " ⏎ ")
