"""A recorder's status and event directory. A value that it does not report is None."""

from datetime import datetime

from msgspec import Struct


class Slot(Struct, frozen=True):
    """A card in the recorder."""

    number: int
    serial: str
    fill_percent: float


class Status(Struct, frozen=True, omit_defaults=True):
    clock: datetime | None = None
    serial: str | None = None
    events: int | None = None
    recording_errors: int | None = None
    acquiring: bool | None = None
    triggered: bool = False
    battery_v: float | None = None
    charging: bool | None = None
    temperature_c: float | None = None
    power: dict[str, float] = {}  # the form's other power readings, by the keys of POWER_RANGES
    lamps: dict[str, bool] = {}
    faults: tuple[str, ...] = ()
    free_bytes: int | None = None
    drives: dict[str, int] = {}  # the free bytes of each that is ready
    slots: tuple[Slot, ...] = ()
    has_gps: bool = False
    gps_lock: datetime | None = None  # the last one, by the recorder's clock
    restarted: datetime | None = None
    settings: dict[str, str] = {}

    @property
    def fill_percent(self) -> float | None:
        if not self.slots:
            return None
        return sum(slot.fill_percent for slot in self.slots) / len(self.slots)


class Entry(Struct, frozen=True):
    """A line of the event directory."""

    key: str  # differs whenever the content may: a name alone is reused after formatting
    name: str
    path: str
    size: int | None = None
    time: datetime | None = None
    number: int | None = None
    series: str = ""  # event numbers are consecutive within one series
    slot: int | None = None
    peak_gal: float | None = None  # its place in the queue, while it waits to be fetched


class Discovered(Struct, omit_defaults=True):
    """How a recorder was found to communicate. A field that is not yet known is empty."""

    baud: int | None = None
    prompt: str | None = None  # its whole reply to an empty line
    echo: bool | None = None
    pager: str | None = None  # what it shows while a listing waits for a key
    password: str | None = None  # how the password is given, never the password itself
    drives: tuple[str, ...] = ()  # those that hold events
    folders: tuple[str, ...] = ()  # the events are in these, or in dated folders inside them
    routes: dict[str, str] = {}  # by drive: how to change folder there
    listing: str | None = None  # one event's line
    date_order: str | None = None
    transfer: str | None = None  # "xmodem" or "ymodem": the profile's command that works
    crc: bool | None = None  # False for XMODEM's plain checksum
    unanswered: tuple[str, ...] = ()  # the block-mode requests that this firmware ignores


# The limits on CENAPRED's inspection form (1990). The current is in mA, the rest in volts.
POWER_RANGES = {
    "plus_11": (10.5, 11.5),
    "minus_11": (10.5, 11.5),
    "plus_5": (4.9, 5.3),
    "plus_18": (17.5, 18.5),
    "current": (20.0, 45.0),
}
