"""Which findings make a record doubtful."""

from fieldd.finding import Finding
from labsync.model.reliability import unreliable


def casts_doubt(finding: Finding) -> bool:
    return any(each.use in ("peaks", "spectra") for each in unreliable([finding]))
