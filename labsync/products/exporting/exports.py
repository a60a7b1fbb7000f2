"""A cataloged record in any format, made on request so that it is never out of date."""

import re
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from sqlite_utils import Database

from fieldd.common.text import ascii_form
from labsync import formats
from labsync.archive import arrays
from labsync.archive.contents import read_original
from labsync.catalog import files as originals
from labsync.catalog import records
from labsync.catalog.queries.details import Processed, processed
from labsync.catalog.rows import ListedRecord
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.formats.base import Export
from labsync.formats.corrected import with_corrected
from labsync.jobs import window, work
from labsync.jobs.work import with_station
from labsync.notation.codes import split_code
from labsync.processing.lead_in import Series
from labsync.products.exporting.spectra_tables import KINDS, spectra_tables
from labsync.products.text.credits import owner_of
from labsync.products.text.review_wording import header_comment, quality_remark
from labsync.rules.assignment import epoch_at

FORMATS = (*formats.WRITERS, "spectra", "pdf", "original")
CORRECTED_BY_DEFAULT = ("lis", "spa")  # as their users expect them


@dataclass(frozen=True)
class Wanted:
    corrected: bool | None = None  # None is each format's custom
    units: str = "gal"  # of CSV files and sheets; the other formats fix their own

    def zip_name(self, stem: str) -> str:
        samples = {None: "", True: "_corrected", False: "_recorded"}[self.corrected]
        return f"{stem}{samples}.zip"


def export_of(lab: Lab, db: Database, found: Processed, corrected: bool) -> Export:
    """Return a record ready to write, with its corrected time, its station and its earthquake.

    Its samples are as recorded, unless `corrected` is set: then they are those of its window.
    """
    table = station_table(db)
    record, identity = work.load(originals.load_parts(lab, originals.files_of(db, found.id)), table)
    start = datetime.fromisoformat(found.row.start) if found.row.start else None
    epoch = epoch_at(table, found.row.station, identity.time)
    settings = records.settings_for(lab, db, found.id)
    record, factors = work.calibrated(record, identity, found.row.station, settings)
    record = replace(
        with_station(record, found.row.station, epoch),
        start=start,
        origin=found.origin,
        owner=owner_of(found.row) or record.owner,
    )
    station, remarks = found.station, [header_comment(found.row)]
    if factors:
        listed = " / ".join(f"{factor:.5g}" for factor in factors)
        remarks.insert(0, f"A calibration multiplied the channels by {listed}")
    if (span := found.analysis.window_s) and corrected:
        record = window.cut(record, span)
        remarks.append(f"Cut to the window from {span[0]:g} to {span[1]:g} s of the recording")
    elif span:
        remarks.append(f"Only the part from {span[0]:g} to {span[1]:g} s was checked")
    export = Export(
        record,
        agency=lab.config.name,
        network=network_code(lab, record.network, record.station),
        soil=station.soil or station.geology,
        shelter=station.shelter,
        comment=". ".join(filter(None, [quality_remark(found, "en"), *remarks])),
        quality=ascii_form(quality_remark(found, "es")),
        usable_hz=tuple(channel.usable_hz for channel in found.analysis.channels),
    )
    return with_corrected(export, _stored_series(lab, found)) if corrected else export


def network_code(lab: Lab, stated: str, station: str) -> str:
    """Return a station's own network code if SEED allows it, and otherwise the lab's."""
    stated = split_code(station)[0] or stated
    return stated.upper() if re.fullmatch("[A-Za-z0-9]{1,2}", stated) else lab.config.network


def _stored_series(lab: Lab, found: Processed) -> dict[int, Series]:
    kinds = ("pad", "acceleration", "velocity", "displacement")
    stored = arrays.load(lab, found.id, *(f"{kind}/" for kind in kinds))
    series = {}
    for channel in found.analysis.channels:
        pad, a, v, d = (stored.get(f"{kind}/{channel.index}", np.zeros(0)) for kind in kinds)
        series[channel.index] = Series(pad, a, v, d, channel.band_hz)
    return series


def originals_of(lab: Lab, db: Database, record: str) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for file in originals.files_of(db, record):
        name = safe_name(file.name)
        files[f"{file.sha256[:8]}-{name}" if name in files else name] = read_original(
            lab, file.sha256
        )
    return files


def files_of(lab: Lab, db: Database, record: str, name: str, wanted: Wanted) -> dict[str, bytes]:
    if name == "original":  # which even a record that failed has
        return originals_of(lab, db, record)
    found = processed(db, record)
    if name == "pdf":
        from labsync.products.printing.sheet import record_pdf

        stem = stem_of(found.row) + "_g" * (wanted.units == "g")
        return {f"{stem}.pdf": record_pdf(lab, db, found, wanted.units)}
    if name == "spectra":
        tables = spectra_tables(lab, db, found)
        files = {f"{stem_of(found.row)}_{kind}.csv": table for kind, table in tables.items()}
        if missing := found.missing(*KINDS):
            files[f"{stem_of(found.row)}_missing.txt"] = f"{missing}\n".encode()
        return files
    corrected = name in CORRECTED_BY_DEFAULT if wanted.corrected is None else wanted.corrected
    export = export_of(lab, db, found, corrected)
    return formats.write_apart(replace(export, units=wanted.units), name)


def safe_name(text: str) -> str:
    """Return a file name with no folder, and nothing that a shell or a header would misread."""
    last = ascii_form(text).replace("\\", "/").rpartition("/")[2]
    return (
        "".join(c if c.isalnum() or c in "._-" else "_" for c in last).strip(".-")[-80:] or "file"
    )


def stem_of(row: ListedRecord) -> str:
    digits = "".join(filter(str.isdigit, row.time or ""))[:14]
    return safe_name(f"{digits}_{row.station}_{row.sha256[:6]}".lstrip("_"))
