"""The kinds of alert. Each field is a key of the webhook's JSON, so none may be renamed."""

from typing import Any, ClassVar, Literal

from msgspec import UNSET, Struct, UnsetType, to_builtins

from fieldd.finding import Finding, Level
from labsync.model.marks import Mark


def finding_fields(finding: Finding) -> dict[str, Any]:
    """Return the fields that an alert takes from its finding."""
    return {name: getattr(finding, name) for name in ("level", "code", "message", "message_es")}


class _Alert(Struct, frozen=True, kw_only=True, tag_field="kind"):
    priority: ClassVar[int] = 0  # above zero, it goes first and in a message of its own

    id: str  # of the alarm, record, preliminary peaks or report that it is about
    state: Literal["raised", "cleared"]
    station: str
    time: str | None
    text: str
    level: Level
    code: str
    message: str
    message_es: str

    @property
    def finding(self) -> Finding:
        return Finding(self.level, self.code, self.message, self.message_es)

    def document(self) -> dict[str, Any]:
        """Return what a webhook gets. It has a `mark` only if its peak has one."""
        fields = to_builtins(self)
        del fields["kind"]
        return {key: value for key, value in fields.items() if value or key != "mark"}


class _Shaking(_Alert, frozen=True, kw_only=True):
    pga: float | None  # in gal, of any channel
    ground_pga: float | None = None  # the first release queued none
    mark: Mark | None = None  # of `ground_pga`, or of `pga` if that is None
    synthetic: bool


class AlarmAlert(_Alert, frozen=True, tag="alarm"):
    """An alarm was raised or cleared. A trial alert has this form too."""


class RecordAlert(_Shaking, frozen=True, kw_only=True, tag="record"):
    """One station's record shows strong shaking."""

    record: str


class PreliminaryAlert(_Shaking, frozen=True, kw_only=True, tag="preliminary"):
    """One station's preliminary peaks are strong, or its record did not confirm them."""

    preliminary: bool = True


class SummaryAlert(_Shaking, frozen=True, kw_only=True, tag="summary"):
    """Several stations' shaking in one message. It keeps the fields of the strongest's alert."""

    priority = 1

    subject: str
    record: str | UnsetType = UNSET
    preliminary: bool | UnsetType = UNSET


class ReportAlert(_Alert, frozen=True, kw_only=True, tag="report"):
    """One revision of an earthquake report, or its withdrawal."""

    priority = 1

    subject: str
    series: str
    revision: int
    issued: str
    earthquake: str
    url: str
    has_pdf: bool
    synthetic: bool
    analyst: str | UnsetType = UNSET  # who signed it, if it is final


class DigestAlert(_Shaking, frozen=True, kw_only=True, tag="digest"):
    """Aftershocks and alarms that had no message of their own. Its peak is their strongest."""

    priority = 1

    subject: str
    earthquakes: tuple[str, ...]  # the strongest first
    alarms: tuple[dict[str, Any], ...]  # each as it would have gone alone


StationAlert = RecordAlert | PreliminaryAlert
Alert = AlarmAlert | StationAlert | SummaryAlert | ReportAlert | DigestAlert
