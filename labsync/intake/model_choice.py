"""An operator's choice of one earthquake's ground-motion model."""

from sqlite_utils import Database

from fieldd.common.errors import refusal
from fieldd.common.language import tr
from labsync.archive.edit_kinds import ModelChoice
from labsync.catalog import earthquakes
from labsync.catalog.editing import edits
from labsync.catalog.queries import ground_motion
from labsync.config import Lab
from labsync.intake.editing import signed
from labsync.model.ground_motion import AUTOMATIC, NO_MODEL
from labsync.notation.labels import plain


def choices(db: Database) -> list[str]:
    return [AUTOMATIC, *(model.name for model in ground_motion.models(db)), NO_MODEL]


@edits.planned
def choose_model(lab: Lab, db: Database, earthquake: str, typed: str, who: str, why: str) -> None:
    quake, known = earthquakes.find(db, earthquake), choices(db)
    if not (name := next((each for each in known if plain(each) == plain(typed)), None)):
        raise refusal(model=tr("Choose one of {choices}.", choices=", ".join(known)))
    model = None if name == AUTOMATIC else name
    edits.make(lab, db, ModelChoice(earthquake=quake.id, model=model, **signed(who, why)))
