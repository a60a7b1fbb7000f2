"""What is sent, and what it takes to be a channel. Neither knows about the other's business."""

from dataclasses import dataclass
from typing import Any, Protocol

TIMEOUT_S = 20


class Undelivered(Exception):
    """The receiver did not take the message. The reason holds no password or token."""


@dataclass(frozen=True)
class AttachedFile:
    name: str
    media_type: str
    data: bytes


@dataclass(frozen=True)
class Message:
    subject: str
    text: str
    document: dict[str, Any]  # the same for a program, as a webhook gets it
    attachments: tuple[AttachedFile, ...] = ()  # left out where the receiver takes no files
    key: str | None = None  # the same if it is sent again
    thread: str | None = None  # shared with its other revisions


class Recipient(Protocol):
    """One receiver, so that what one refuses is neither lost nor sent to the others again."""

    key: str  # of its queue: its kind, and after a colon which one of that kind
    label: str  # for people; it gives no secret away
    takes_digests: bool  # whether all that waits may go as one message
    takes_each_station: bool  # its strong shaking, besides the one message for an earthquake

    def send(self, message: Message) -> None:
        """Returns only once the receiver has taken it; otherwise raises Undelivered."""
