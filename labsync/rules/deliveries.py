"""The ways in which a file comes to the lab, and what follows from each."""

from typing import Literal, NamedTuple

# "laptop" is any computer that delivers for a station but does not hold that station's key.
Via = Literal["station", "laptop", "operator", "fetched"]


class DeliveryRule(NamedTuple):
    is_sent: bool  # from the field: it counts in its station's deliveries and daily limit
    is_contact: bool  # it shows that the station's own computer is working
    is_station_evidence: bool
    alerts_if_old: bool  # strong shaking of the last days is alerted, however it came
    naming_rank: int  # the highest gives the file its name; among equals, the earliest
    options_rank: int  # the highest gives the reading options; among equals, the latest


DELIVERY_RULES: dict[Via, DeliveryRule] = {
    "station": DeliveryRule(True, True, True, True, naming_rank=3, options_rank=2),
    "laptop": DeliveryRule(True, False, True, True, naming_rank=3, options_rank=2),
    "fetched": DeliveryRule(False, False, True, True, naming_rank=2, options_rank=1),
    "operator": DeliveryRule(False, False, False, False, naming_rank=1, options_rank=3),
}


def naming_order(via: Via, received: str) -> tuple[int, str]:
    """Return a key that is least for the delivery that names a file."""
    return -DELIVERY_RULES[via].naming_rank, received


def options_order(via: Via, given: str | None) -> tuple[int, str]:
    """Return a key that is greatest for the reading options that hold. `given` is their time."""
    return (DELIVERY_RULES[via].options_rank, given) if given else (0, "")
