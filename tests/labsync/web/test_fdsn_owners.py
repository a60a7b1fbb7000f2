import io
from dataclasses import replace

import obspy

from fieldd.record import Owner
from labsync import formats
from labsync.formats.base import Export
from labsync.products.exporting import exports
from labsync.tables.stations import from_stationxml
from labsync.web.app import create_app
from tests.labsync.catalog.inline import inline_lab
from tests.support import synthetic_evt

OWNER = Owner("CIRES", "CC BY 4.0", "CIRES (2021). https://doi.org/10.5555/racm")


def test_a_headers_owner_is_served_and_its_network_changes_files_but_no_fdsn_code(tmp_path):
    record = formats.read(synthetic_evt(seconds=10, latitude=19.4, longitude=-99.1))
    [data] = formats.write(Export(replace(record, owner=OWNER, network="MX")), "cosmos").values()
    with inline_lab(tmp_path) as home:
        home.ingest(data)
        [row] = home.records()
        waveform, _ = exports.files_of(
            home.lab, home.db, row.sha256, "mseed", exports.Wanted()
        ).values()
    assert {trace.stats.network for trace in obspy.read(io.BytesIO(waveform))} == {"MX"}
    served = create_app(home.lab).test_client().get("/fdsnws/station/1/query?level=station").data
    [station] = from_stationxml(served)
    assert (station.network, Owner(station.owner, station.licence, station.citation)) == (
        "XX",
        OWNER,
    )
