"""The stored series and spectra behind each station's peak."""

from typing import NamedTuple

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.record import Samples
from labsync.archive import arrays
from labsync.catalog.queries.details import Processed
from labsync.catalog.queries.shaking import StationShaking
from labsync.config import Lab
from labsync.model.design import DesignSpectrum
from labsync.processing.spectra import DAMPINGS, pseudo_acceleration
from labsync.processing.standard import ChannelResult

DAMPING = 0.05


class StationMotion(NamedTuple):
    station: StationShaking
    record: Processed
    acceleration: Samples  # of the channel that holds the peak
    spectra: list[tuple[ChannelResult, Samples]]  # each horizontal's pseudo-acceleration
    design: DesignSpectrum | None  # the spectra are at its damping

    @property
    def is_unreliable(self) -> bool:
        """Whether its spectra are unreliable."""
        return self.station.is_out_of_line or bool(
            self.record.mark("spectra", *self.record.kept_ground)
        )


def motion_of(
    lab: Lab, station: StationShaking, record: Processed, design: DesignSpectrum | None
) -> StationMotion:
    """Load a station's trace and spectra. Raises Problem if they cannot be had."""
    if not (ground := record.kept_ground):  # its row was made by an older rule
        raise Problem(tr("Its record has no horizontal at ground level") + ".")
    if missing := record.missing("response"):
        raise Problem(missing)
    strongest = f"acceleration/{ground[0].index}"
    stored = arrays.load(lab, record.id, strongest, "sd/")
    row = DAMPINGS.index(design.damping if design else DAMPING)
    spectra = [(c, pseudo_acceleration(stored[f"sd/{c.index}"][row])) for c in ground]
    return StationMotion(station, record, stored[strongest], spectra, design)
