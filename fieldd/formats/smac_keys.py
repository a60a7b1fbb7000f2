"""CENAPRED's instrument keys: which station and sensors an SMAC-MD file comes from.

From annexes C and E of CENAPRED's 1990 report on its processing laboratory.
"""

from dataclasses import dataclass

from fieldd.record import Sensor


@dataclass(frozen=True)
class Site:
    key: int
    name: str
    latitude: float
    longitude: float
    sensors: tuple[Sensor, ...]  # channels 1–3, 4–6, 7–9
    axes: str = "NEV"  # north, east, vertical; or a building's transverse, longitudinal, vertical


def _wells(prefix: str, deep_m: float, shallow_m: float) -> tuple[Sensor, ...]:
    deep, shallow = f"{prefix}2", f"{prefix}1"
    return (
        Sensor(f"{prefix}S"),
        Sensor(deep, "borehole", deep_m),
        Sensor(shallow, "borehole", shallow_m),
    )


SITES = (
    Site(14, "CENAPRED", 19.31, -99.18, (Sensor("CENA"),)),
    Site(1, "Acapulco", 16.84, -99.89, (Sensor("ACAJ"),)),
    Site(2, "Chilpancingo", 17.47, -99.45, (Sensor("CHIL"),)),
    Site(3, "Mezcala", 17.93, -99.59, (Sensor("MEZC"),)),
    Site(4, "Iguala", 18.40, -99.51, (Sensor("IGUA"),)),
    Site(5, "Cuernavaca", 18.98, -99.24, (Sensor("CUER"),)),
    Site(6, "Coyoacán", 19.35, -99.17, _wells("COY", 70, 12)),
    Site(7, "Tlacotal", 19.40, -99.10, _wells("TLA", 86, 30)),
    Site(8, "Zaragoza", 19.42, -99.09, _wells("ZAR", 83, 30)),
    Site(9, "Unidad Kennedy", 19.42, -99.11, _wells("UNK", 83, 30)),
    Site(145, "Unidad Kennedy, base", 19.42, -99.11, (Sensor("UNK3", "base"),), "TLV"),
    Site(146, "Unidad Kennedy, azotea", 19.42, -99.11, (Sensor("UNK4", "roof"),), "TLV"),
    Site(10, "Roma A", 19.42, -99.15, (Sensor("RMAS"),)),
    Site(11, "Roma B", 19.42, -99.15, (Sensor("RMBS"),)),
    Site(12, "Roma C", 19.42, -99.15, _wells("RMC", 102, 30)),
    Site(13, "Estanzuela", 19.49, -99.11, (Sensor("ESTS"),)),
    Site(14, "Chapultepec", 19.42, -99.20, _wells("CHA", 52, 22)),
    Site(15, "IMP", 19.49, -99.15, (Sensor("IMPS"),), "TLV"),
    Site(
        241, "IMP, edificio", 19.49, -99.15, (Sensor("IMP3", "base"), Sensor("IMP4", "roof")), "TLV"
    ),
)


def sites_with_key(key: int, channels: int) -> list[Site]:
    """Return the sites with a key. Two share key 14; the one that fits `channels` is first."""
    sites = [site for site in SITES if site.key == key]
    return sorted(sites, key=lambda site: 3 * len(site.sensors) != channels)
