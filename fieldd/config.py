"""The station's home folder and its fieldd.toml."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec.structs import replace

from fieldd.checks.limits import Limits
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.settings import Port, Positive, Settings, load_settings, read_toml, station_code
from fieldd.profiles import SHIPPED, AltusProfile, SmacProfile

CONFIG_NAME = "fieldd.toml"
FINGERPRINT = r"SHA256:[A-Za-z0-9+/]{43}"
ANY_PORT, NO_CABLE = "auto", "none"  # in place of a port, on a laptop

_NEEDED = {"folder": ("path",), "sftp": ("host", "user", "fingerprint", "path")}


def split_address(text: str, usual_port: int) -> tuple[str, int] | None:
    """Return the host and port of HOST, HOST:PORT or [IPv6]:PORT, or None if it is invalid."""
    found = re.fullmatch(r"(?:\[(.+)\]|([^:/@\s]+))(?::(\d{1,5}))?", text)
    if not found or (port := int(found[3] or usual_port)) > 65535:
        return None
    return found[1] or found[2], port


class RecorderConfig(Settings, frozen=True):
    """One [[recorder]] table of fieldd.toml."""

    name: str
    kind: Literal["altus", "smac", "smac-listen", "folder", "sftp"]
    port: str = ""
    path: str = ""
    baud: Annotated[int, msgspec.Meta(ge=50)] | None = None
    profile: str | None = None
    password: str | None = None
    poll_s: Positive = 60.0
    watch_s: Positive = 3.0
    set_clock_past_s: Positive | None = None
    erase_after_receipt: bool = False
    settle_s: Annotated[float, msgspec.Meta(ge=0)] = 30.0
    host: str = ""
    user: str = ""
    fingerprint: str = ""
    match: tuple[str, ...] = ()
    accept_profile: bool = False

    def __post_init__(self) -> None:
        if not re.fullmatch(r"([\w-]{1,32}\.)?[\w-]{1,32}", self.name):  # see `Station.at`
            raise ValueError(tr("name must be up to 32 letters, digits, - or _"))
        for key in _NEEDED.get(self.kind, ("port",)):
            if not getattr(self, key):
                raise ValueError(tr("kind {kind} needs the key {key}", kind=self.kind, key=key))
        if self.host and not split_address(self.host, 22):
            raise ValueError(tr("host must be a name or an address, with or without :PORT"))
        if self.fingerprint and not re.fullmatch(FINGERPRINT, self.fingerprint):
            raise ValueError(
                tr("fingerprint must be the SHA256:… text that `ssh-keygen -l` prints")
            )
        if self.accept_profile and not (self.answers and self.profile):
            raise ValueError(tr("accept_profile needs kind altus or smac, and the key profile"))
        if self.kind not in ("altus", "smac") and (
            self.set_clock_past_s or self.erase_after_receipt
        ):
            raise ValueError(
                tr("kind {kind} cannot set a clock or erase; remove that key", kind=self.kind)
            )

    @property
    def answers(self) -> bool:
        """Whether the recorder is connected and replies to commands."""
        return self.kind in ("altus", "smac") and not self.is_absent

    @property
    def address(self) -> tuple[str, int]:
        return split_address(self.host, 22) or ("", 0)

    @property
    def is_absent(self) -> bool:
        return self.port == NO_CABLE


class UplinkConfig(Settings, frozen=True):
    """The [lab] table of fieldd.toml."""

    host: str
    fingerprint: str
    port: Port = 2222
    user: str | None = None
    folder: str = "/"
    push_s: Positive = 30.0
    report_s: Positive = 3600.0
    stall_s: Positive = 120.0

    def __post_init__(self) -> None:
        if not re.fullmatch(FINGERPRINT, self.fingerprint):
            raise ValueError(tr("fingerprint must be the SHA256:… text that `labsync init` prints"))


class SpoolConfig(Settings, frozen=True):
    keep_mb: float = 500.0
    reserve_mb: float = 20.0


class StationConfig(Settings, frozen=True):
    """The whole of fieldd.toml."""

    station: str = ""
    laptop: str = ""
    version: int = 1
    reference: Literal["auto", "computer", "none"] = "auto"
    reading_s: Positive = 600.0
    visit_idle_s: Annotated[float, msgspec.Meta(gt=0, le=86400)] = 180.0
    fresh_word_days: Annotated[float, msgspec.Meta(gt=0, le=3660)] = 7.0
    recorders: tuple[RecorderConfig, ...] = msgspec.field(default=(), name="recorder")
    lab: UplinkConfig | None = None
    limits: Limits = Limits()
    spool: SpoolConfig = SpoolConfig()

    def __post_init__(self) -> None:
        if not (self.station or self.laptop):
            raise ValueError(tr("the key station is missing, or on a laptop the key laptop"))
        for recorder in self.recorders:
            if self.laptop and recorder.kind not in ("altus", "smac"):
                raise ValueError(tr("a laptop's recorders are of kind altus or smac"))
            if "." in recorder.name and not (self.station and self.laptop):
                raise ValueError(tr("name must be up to 32 letters, digits, - or _"))
            if recorder.port in (ANY_PORT, NO_CABLE) and not self.laptop:
                raise ValueError(tr("port {port} is only for a laptop", port=recorder.port))
        if self.laptop and not self.recorders:
            raise ValueError(tr("a laptop's recorders are of kind altus or smac"))
        for key in ("name",) if self.laptop else ("name", "port"):
            values = [value for r in self.recorders if (value := getattr(r, key))]
            if len(set(values)) < len(values):
                raise ValueError(tr("each [[recorder]] needs a {key} of its own", key=key))
        profiles = [recorder.profile for recorder in self.recorders]
        if any(r.accept_profile and profiles.count(r.profile) > 1 for r in self.recorders):
            raise ValueError(tr("with accept_profile, a recorder needs a profile of its own"))


def is_laptop_home(home: Path) -> bool:
    """Return whether a home is a laptop's.

    An invalid config is not an error here, because the daemon goes on spooling while somebody edits
    it.
    """
    try:
        return bool(read_toml(home / CONFIG_NAME).get("laptop"))
    except UsageProblem:
        return False


@dataclass(frozen=True)
class Station:
    """A station's home folder, or a laptop's, with its config read."""

    home: Path
    config: StationConfig

    @classmethod
    def load(cls, home: Path) -> "Station":
        if not (home / CONFIG_NAME).exists():
            raise UsageProblem(
                tr(
                    "{home} has no {config_name}. Run `fieldd init`, or give the station's folder "
                    "with --home.",
                    home=home,
                    config_name=CONFIG_NAME,
                )
            )
        station = cls(home, load_settings(home / CONFIG_NAME, StationConfig))
        if station.config.station and station.is_laptop:
            raise UsageProblem(
                tr("{path} has both station and laptop. Keep one.", path=home / CONFIG_NAME)
            )
        station_code(station.code)
        for recorder in station.config.recorders:
            station.profile(recorder)
        return station

    @property
    def code(self) -> str:
        """The station's code. For a laptop it is its own name, until it is `at` a station."""
        return station_code(self.config.station or self.config.laptop)

    @property
    def is_laptop(self) -> bool:
        return bool(self.config.laptop)

    def at(self, code: str, recorder: RecorderConfig) -> "Station":
        """Return a laptop's home as the home of one station and its one recorder.

        All share one ledger and one spool, where a recorder's name begins with its station's code.
        """
        there = replace(recorder, name=f"{code}.{recorder.name}")
        return Station(self.home, replace(self.config, station=code, recorders=(there,)))

    @property
    def key_path(self) -> Path:
        return self.home / "station.key"

    def recorder(self, name: str | None) -> RecorderConfig:
        """Return the recorder of that name, or the only one."""
        found = [r for r in self.config.recorders if name in (None, r.name)]
        if len(found) != 1:
            names = ", ".join(recorder.name for recorder in self.config.recorders) or "—"
            raise UsageProblem(
                tr(
                    "Choose a recorder with --recorder. {config_name} has: {names}.",
                    config_name=CONFIG_NAME,
                    names=names,
                )
            )
        return found[0]

    def profile(self, recorder: RecorderConfig) -> AltusProfile | SmacProfile:
        """Load a recorder's profile. A folder uses the SMAC-MD's, which may pin the layout."""
        own = self.home / recorder.profile if recorder.profile else None
        if recorder.kind == "altus":
            return load_settings(own or SHIPPED / "altus.toml", AltusProfile)
        return load_settings(own or SHIPPED / "smac.toml", SmacProfile)
