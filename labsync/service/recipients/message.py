"""A message, and what every kind of recipient must offer to send one."""

from dataclasses import dataclass
from typing import Any, Protocol

TIMEOUT_S = 20  # chosen: a server that hangs delays the other recipients by this much


class Undelivered(Exception):
    """The recipient did not take the message. The reason holds no password or token."""


@dataclass(frozen=True)
class AttachedFile:
    name: str
    media_type: str
    data: bytes
    url: str | None = None  # where the site has it, for a recipient that takes no files


@dataclass(frozen=True)
class Message:
    subject: str
    text: str
    document: dict[str, Any]  # the same for a program, as a webhook gets it
    attachments: tuple[AttachedFile, ...] = ()
    key: str | None = None  # the same if it is sent again
    thread: str | None = None  # shared with its other revisions


class Recipient(Protocol):
    """One address that gets alerts. What it refuses is neither lost nor resent to the others."""

    key: str  # of its queue: its kind, and after a colon which one of that kind
    label: str  # for people; it gives no secret away
    takes_digests: bool  # whether all that waits may go as one message
    takes_each_station: bool  # whether it gets each station's shaking instead of summaries

    def send(self, message: Message) -> None:
        """Send the message, and raise Undelivered unless the recipient has taken it."""
