"""The words for a kind of equipment, its position and a proposal, which laptops are sent too."""

from fieldd.common.language import Phrase, tr
from labsync.model.equipment import EquipmentStay, Placement
from labsync.rules.proposals import Proposal

KINDS = {
    "recorder": Phrase("Recorder"),
    "sensor": Phrase("Sensor"),
    "battery": Phrase("Battery"),
    "card": Phrase("Card"),
}


def position_of(stay: EquipmentStay | Placement | Proposal) -> str:
    if stay.kind == "card" and stay.station:
        return tr("slot {number}", number=stay.position)
    return tr("position {number}", number=stay.position) if stay.position > 1 else ""


def proposed(proposal: Proposal) -> str:
    done = proposal.done
    new = " ".join(filter(None, (done.model, done.serial)))
    old = " ".join(filter(None, (done.old_model, proposal.taken_out)))
    said = {
        "install": tr("{new} was put in"),
        "remove": tr("{old} was taken out"),
        "replace": tr("{old} was replaced by {new}"),
        "turn": tr("it was turned"),
    }[done.action].format(new=new or tr("one with no number"), old=old or tr("the one there"))
    said = tr("it was replaced") if done.action == "replace" and not (new or old) else said
    azimuth = azimuth_of(done.azimuth)
    kind = ", ".join(filter(None, (str(KINDS[proposal.kind]), position_of(proposal))))
    return f"{kind}: {'; '.join(filter(None, (said, azimuth, done.note)))}"


def azimuth_of(degrees: float | None) -> str:
    return "" if degrees is None else tr("azimuth {degrees:g}°", degrees=degrees)
