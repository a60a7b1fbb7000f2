"""The design spectra in force, and how records compare with them."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.errors import Problem
from labsync.archive import arrays
from labsync.archive.edit_kinds import DesignImport
from labsync.catalog import records
from labsync.catalog.editing import edit_log
from labsync.catalog.queries import details
from labsync.catalog.queries.details import Processed
from labsync.catalog.stations.station_table import renames
from labsync.config import Lab
from labsync.model.design import DesignSpectrum, subject_of
from labsync.model.epochs import StationFacts
from labsync.processing.spectra import DAMPINGS, pseudo_acceleration
from labsync.processing.standard import ChannelResult
from labsync.rules.design import Comparison, compare, spectrum_for

TARGET = "design spectra"  # what their imports are indexed by among the edits


class Check(Struct, frozen=True):
    """A record's horizontals at ground level, against its station's design spectrum."""

    station: str
    station_name: str
    record: str
    quality: str | None
    spectrum: DesignSpectrum
    channels: list[int]  # by index
    comparison: Comparison | None  # None where nothing could be compared


def design_spectra(db: Database) -> list[DesignSpectrum]:
    """Return the last spectrum imported for each station and each zone."""
    retired = renames(db)
    every = (
        replace(spectrum, station=retired.get(spectrum.station, spectrum.station))
        for _, edit in edit_log.aimed_at(db, TARGET, DesignImport)
        for spectrum in edit.spectra
    )
    return list({subject_of(spectrum): spectrum for spectrum in every}.values())


def design_spectrum_for(db: Database, station: StationFacts) -> DesignSpectrum | None:
    return spectrum_for(design_spectra(db), station)


def check_record(lab: Lab, db: Database, found: Processed) -> Check | None:
    """Compare a record with its station's design spectrum. Return None if it has none."""
    spectrum = design_spectrum_for(db, found.station)
    return _check(lab, found, spectrum) if spectrum else None


def checks(lab: Lab, db: Database, earthquake: str) -> list[Check]:
    """Return the check of each station's worst record, worst first, but the unreliable last.

    Only stations with a design spectrum have one.
    """
    if not (spectra := design_spectra(db)):
        return []
    done = []
    for row in records.of_earthquake(db, earthquake):
        if row.pga is not None:
            found = details.processed(db, row.id)
            if spectrum := spectrum_for(spectra, found.station):
                done.append(_check(lab, found, spectrum))
    worst = {check.station: check for check in sorted(done, key=_severity)}
    return sorted(worst.values(), key=_severity, reverse=True)


def compare_channels(
    lab: Lab, found: Processed, spectrum: DesignSpectrum, channels: Sequence[ChannelResult]
) -> Comparison | None:
    """Compare some channels' spectra with a design spectrum.

    Return None for a rejected record, or for one whose results are being made again.
    """
    if found.row.quality == "rejected" or found.missing("response"):
        return None
    try:
        stored = arrays.load(lab, found.id, "sd/")
    except Problem:
        return None
    row = DAMPINGS.index(spectrum.damping)
    recorded = [(pseudo_acceleration(stored[f"sd/{c.index}"][row]), c.usable_hz) for c in channels]
    comparison = compare(spectrum, recorded)
    return comparison and replace(comparison, is_doubtful=bool(found.mark("spectra", *channels)))


def _check(lab: Lab, found: Processed, spectrum: DesignSpectrum) -> Check:
    return Check(
        station=found.row.station,
        station_name=found.station.name,
        record=found.id,
        quality=found.row.quality,
        spectrum=spectrum,
        channels=sorted(channel.index for channel in found.ground),
        comparison=compare_channels(lab, found, spectrum, found.ground),
    )


def _severity(check: Check) -> tuple[bool, float, str]:
    if (found := check.comparison) is None:
        return False, -1, check.record
    return not found.is_doubtful, found.ratio, check.record
