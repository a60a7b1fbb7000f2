"""Why a report was revised."""

from fieldd.common.language import Phrase
from labsync.rules.revisions import Change

CHANGES: dict[Change, Phrase] = {
    "withdrawn": Phrase("The report is withdrawn."),
    "restored": Phrase("The report that was withdrawn stands again."),
    "merged": Phrase("What was reported as separate earthquakes is one."),
    "replaced": Phrase(
        "The earthquake that was reported is no longer listed. Its shaking belongs to this one."
    ),
    "final": Phrase("This is the final report."),
    "located": Phrase("The earthquake has been located."),
    "unlocated": Phrase("The location that was given has been withdrawn."),
    "moved": Phrase("The location or the time has changed."),
    "magnitude": Phrase("The magnitude has changed."),
    "strongest": Phrase("The highest intensity has changed."),
    "split": Phrase("Records that were reported together belong to separate earthquakes."),
    "removed": Phrase("Some stations' peaks no longer count."),
    "corrected": Phrase("Some stations' peaks have been corrected."),
    "added": Phrase("More stations are included."),
    "confirmed": Phrase("Records have replaced preliminary peaks."),
}
