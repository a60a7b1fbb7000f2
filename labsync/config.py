"""The lab's home folder and its labsync.toml."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from fieldd.common.durable import make_folder, write_durably
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.settings import Port, Positive, Settings, load_settings, toml_string
from labsync.processing.intensity import RuleName
from labsync.processing.recipes import RECIPES, Recipe

CONFIG_NAME = "labsync.toml"
BACKUP_LOG = "backups.json"

Count = Annotated[int, msgspec.Meta(ge=1)]
WebAddress = Annotated[str, msgspec.Meta(pattern=r"^https?://[^\s;,'\"]+$")]


class WebConfig(Settings, frozen=True):
    host: str = "127.0.0.1"
    port: Port = 8080
    names: tuple[str, ...] = ()
    url: WebAddress | None = None
    login_to_read: bool = False
    https: bool = False
    proxy: str | None = None
    tiles: WebAddress | None = None
    tiles_credit: str = ""
    base_map: str | None = None

    @property
    def proxy_address(self) -> str:
        """The address of the proxy whose X-Forwarded-For header is trusted."""
        return self.proxy or ("::1" if ":" in self.host else "127.0.0.1")


class SftpConfig(Settings, frozen=True):
    """The server for stations. The limits are chosen so that no station can fill the disk."""

    host: str = "127.0.0.1"
    port: Port = 2222
    address: str | None = None
    quota_mb: Positive = 1024.0
    daily_mb: Positive = 2048.0
    reserve_mb: float = 200.0
    connections: Count = 512
    connections_per_station: Count = 4


class WatchConfig(Settings, frozen=True):
    """When a station raises an alarm. The defaults are chosen, and each lab can change them."""

    silent_h: Positive = 3.0
    visit_days: Annotated[float, msgspec.Meta(gt=0, le=3660)] = 182.0
    neighbour_km: Positive = 30.0
    missed_gal: float = 5.0
    missed_after_h: float = 1.0


class EmailConfig(Settings, frozen=True):
    host: str
    sender: str
    to: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)]
    port: Port | None = None
    security: Literal["starttls", "tls", "none"] | None = None
    user: str | None = None
    password: str = ""


class AlertsConfig(Settings, frozen=True):
    """Where alerts go. The default threshold is chosen: shaking that people clearly feel."""

    pga_gal: Positive = 20.0
    retry_s: Positive = 30.0
    webhook: WebAddress | None = None
    webhook_each_station: bool = True
    apprise: tuple[str, ...] = ()
    email: EmailConfig | None = None


class ReportConfig(Settings, frozen=True):
    pga_gal: Positive | None = None
    magnitude: float | None = None
    days: Annotated[float, msgspec.Meta(gt=0, le=366)] = 3.0
    logo: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        try:
            ZoneInfo(self.timezone or "UTC")
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(tr("timezone must be a name such as America/Mexico_City")) from None


class SequenceConfig(Settings, frozen=True):
    """Which aftershocks get a message of their own, and how often the rest go in a digest.

    The defaults are chosen. At 250 gal the intensity is about VII, where damage begins.
    """

    days: Annotated[float, msgspec.Meta(gt=0, le=366)] = 30.0
    damaging_gal: Positive = 250.0
    digest_h: Annotated[float, msgspec.Meta(gt=0, le=168)] = 12.0


class ModelsConfig(Settings, frozen=True):
    """The ground-motion model to use for each kind of earthquake, by name."""

    crustal: str | None = None
    interface: str | None = None
    slab: str | None = None


class FdsnConfig(Settings, frozen=True):
    """How an agency is followed. The defaults are chosen, to be a light load on its service."""

    url: WebAddress
    every_s: Positive = 600.0
    fast_every_s: Positive = 15.0
    fast_for_min: Annotated[float, msgspec.Meta(ge=0, le=1440)] = 30.0
    fast_per_day: Annotated[int, msgspec.Meta(ge=0, le=86400)] = 720
    days: Positive = 7.0
    query: dict[str, str | float] = msgspec.field(default_factory=dict)


class BackupConfig(Settings, frozen=True):
    folder: Annotated[str, msgspec.Meta(min_length=1)]
    every_h: Positive = 1.0
    scrub_days: Positive = 7.0


class LabConfig(Settings, frozen=True):
    version: int = 1
    name: str = "labsync"
    network: str = "XX"
    licence: str = ""
    citation: str = ""
    language: Literal["en", "es"] | None = None
    recipe: str = "auto"
    intensity: RuleName = "shakemap"
    workers: Count | None = None
    web: WebConfig = WebConfig()
    sftp: SftpConfig = SftpConfig()
    watch: WatchConfig = WatchConfig()
    alerts: AlertsConfig = AlertsConfig()
    report: ReportConfig = ReportConfig()
    sequence: SequenceConfig = SequenceConfig()
    models: ModelsConfig = ModelsConfig()
    fdsn: FdsnConfig | None = None
    backup: BackupConfig | None = None
    recipes: dict[str, tuple[dict[str, Any], ...]] = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        if not re.fullmatch("[A-Z0-9]{1,2}", self.network):
            raise ValueError(tr("network must be one or two capital letters or digits"))
        for name, steps in self.recipes.items():
            try:
                Recipe(name, steps).try_out()
            except (ValueError, TypeError) as error:
                raise ValueError(f"recipes.{name}: {error}") from None
        if self.recipe not in self.all_recipes:
            raise ValueError(
                tr(
                    "{key} must be one of {choices}",
                    key="recipe",
                    choices=", ".join(self.all_recipes),
                )
            )

    @property
    def all_recipes(self) -> dict[str, Recipe]:
        return RECIPES | {name: Recipe(name, steps) for name, steps in self.recipes.items()}

    def recipe_named(self, name: str) -> Recipe:
        if name not in self.all_recipes:
            known = ", ".join(self.all_recipes)
            raise UsageProblem(
                tr("No recipe {name!r}. There are: {known}.", name=name, known=known)
            )
        return self.all_recipes[name]


@dataclass(frozen=True)
class Lab:
    """A lab's home folder, with its config read."""

    home: Path
    config: LabConfig

    @classmethod
    def load(cls, home: Path) -> "Lab":
        if (home / CONFIG_NAME).exists():
            return cls(home.absolute(), load_settings(home / CONFIG_NAME, LabConfig))
        if (home / "archive").is_dir():  # the archive alone is enough to rebuild from
            return cls(home.absolute(), LabConfig())
        raise UsageProblem(
            tr(
                "{home} is not a lab's home. Run `labsync init`, or give the right --home.",
                home=home,
            )
        )

    @classmethod
    def ensure(cls, home: Path, name: str = "labsync", address: str | None = None) -> "Lab":
        """Create the home if it is new. With an address, stations may connect from the network."""
        if cls(home, LabConfig()).has_lost_settings:  # new ones would silently end its backups
            raise UsageProblem(
                tr(
                    "{path} is missing. `labsync verify --repair` brings it back from the backup.",
                    path=home / CONFIG_NAME,
                )
            )
        if not (home / CONFIG_NAME).exists():
            lines = ["# Every setting is described in docs/config.md.", "version = 1"]
            lines += [f"name = {toml_string(name)}", ""]
            if address:
                lines += ["[sftp]", 'host = "0.0.0.0"', f"address = {toml_string(address)}", ""]
            write_durably(home / CONFIG_NAME, "\n".join(lines).encode(), mode=0o640)
        make_folder(home / "archive")
        return cls.load(home)

    @property
    def has_lost_settings(self) -> bool:
        """Whether labsync.toml is missing or empty in a home that has made backups."""
        path = self.home / CONFIG_NAME
        return (self.home / BACKUP_LOG).exists() and not (path.exists() and path.stat().st_size)

    @property
    def archive(self) -> Path:
        return self.home / "archive"

    @property
    def catalog_path(self) -> Path:
        return self.home / "catalog.db"

    @property
    def products(self) -> Path:
        return self.home / "products"

    @property
    def inbox(self) -> Path:
        return self.home / "inbox"

    @property
    def host_key_path(self) -> Path:
        return self.home / "host.key"

    @property
    def backup_folder(self) -> Path | None:
        backup = self.config.backup
        return self.home / os.path.expanduser(backup.folder) if backup else None  # noqa: PTH111

    @property
    def worker_count(self) -> int:
        return self.config.workers or min(os.cpu_count() or 1, 8)
