"""Any bytes give a record or a clear finding: never a traceback, a hang or a huge allocation."""

import gzip
import io
import resource
import struct
import subprocess
import sys
import zipfile
from contextlib import suppress
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldd import documents
from fieldd.common.errors import Problem
from fieldd.finding import Unreadable
from fieldd.formats import cut_records, fat
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_smac
from fieldd.visit import answers
from fieldd.wire import xmodem
from fieldd.wire.block import Deframer
from fieldd.wire.listing import parse_listing
from labsync import formats
from labsync.formats import containers
from labsync.formats.base import Export, ReadOptions
from labsync.jobs import work
from labsync.processing.recipes import RECIPES
from labsync.tables import read_table
from tests.support import ROOT, WHEN, codes, real, synthetic_evt

TRICKS = [
    b"\0",
    b"\xff\xff\xff\xff",
    b"\n",
    b" ",
    b"0",
    b"-",
    b"99999999",
    b"1e999",
    b"nan",
    b",",
    b";",
    b":",
    b"/",
    b'"',
    b".",
    b"\xc2\xb2",
    b"0.000",
]


@st.composite
def corrupted(draw, intact):
    """Draw an intact file with a few bytes replaced, inserted or removed, mostly in its header."""
    data = bytearray(intact)
    for _ in range(draw(st.integers(1, 5))):
        at = draw(
            st.integers(0, min(len(data), draw(st.sampled_from([60, 1500, 6000, len(data)]))))
        )
        new = draw(st.sampled_from(TRICKS) | st.binary(max_size=4))
        data[at : at + draw(st.sampled_from([len(new), len(new), 0, 7, 900, 10**6]))] = new
    return bytes(data)


@cache
def sample(kind):
    if kind == "evt":
        return synthetic_evt(seconds=2)
    if kind == "smac":
        return write_smac(ground_motion(Shaking(), 100, 0, 2), 100, WHEN, 8)
    if kind in formats.WRITERS:
        return next(iter(formats.write(Export(formats.read(sample("evt"))), kind).values()))
    return b"".join(real(kind).read_bytes().splitlines(keepends=True)[:130])


def test_a_sac_file_that_begins_past_any_calendar_keeps_its_samples():
    intact = sample("sac")
    record = formats.read(intact[:20] + struct.pack("<f", 1e20) + intact[24:])
    assert record.start is None
    assert record.channels[0].gal.tolist() == formats.read(intact).channels[0].gal.tolist()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "kind",
    [
        "evt",
        "smac",
        "asa",
        "lis",
        "convierte",
        "cosmos",
        "csv",
        "sac",
        "mseed",
        "v1/cuya0911131.v1",
        "csmip/LA116TH.RAW",
        "csmip/CE89146.V1",
        "csmip/ce36456p_CE36456.V2",
        "asa/CUP50401.012",
        "at2/RSN8883_14383980_13849090.AT2",
    ],
)
def test_records(kind):
    options = ReadOptions(gal_per_count=1e-5 if kind == "mseed" else None)

    @given(corrupted(sample(kind)))
    def check(data):
        cut_records(data)
        result, _ = work.process([work.Part(data, options)], (), work.JobSettings(RECIPES["auto"]))
        assert "processing.failed" not in codes(result.findings)
        assert result.analysis or result.findings
        assert documents.encode(result)

    check()


@given(st.binary(max_size=3000))
def test_rubbish(data):
    with pytest.raises(Unreadable):
        formats.read(data)
    assert isinstance(Deframer().feed(data), list)


@given(corrupted(b" Directory of A:\\EVT\r\nSUB <DIR>\r\nGX175.EVT 64896 08-15-2013 09:20:28\r\n"))
def test_listings(data):
    listing = parse_listing(data.decode("latin-1"))
    assert all(listed.name and (listed.size or 0) >= 0 for listed in listing.events)
    assert all(folder.names for folder in listing.folders)


@given(
    corrupted(
        b"".join(
            b"\1" + bytes([n, 255 - n]) + bytes(128) + xmodem.trailer(bytes(128), True)
            for n in range(4)
        )
        + b"\4"
    ),
    st.sampled_from([xmodem.WANT_CRC, xmodem.NAK]),
)
def test_transfers(data, offer):
    receiver = xmodem.Receiver(offer, 1000)
    with suppress(xmodem.TransferFailed):
        receiver.feed(data)
        for _ in range(12):
            receiver.silence()
        assert receiver.done
    assert not receiver.received.strip(b"\0")


REPORT = documents.StatusReport(
    version=1, created=WHEN, corrections=(documents.TimeCorrection("a", 1, 1, "gps"),)
)


@given(
    corrupted(documents.encode(REPORT)),
    st.sampled_from([documents.StatusReport, documents.Manifest, documents.Receipt]),
)
def test_documents(data, kind):
    with suppress(documents.BadDocument):
        assert isinstance(documents.decode(data, kind), kind)


@pytest.mark.parametrize("name", ["bogota-earthquakes.csv", "cenapred-stations.csv"])
def test_tables(name):
    @given(corrupted((ROOT / "config" / "networks" / name).read_bytes()[:400]))
    def check(data):
        with suppress(Problem):
            assert isinstance(read_table(data), list)

    check()


@given(
    corrupted(b'inspector = "x"\nbattery_in;12,6\nclock_in,2020-01-02 10:00\n')
    | corrupted(b'{"voice": true}')
)
def test_answers(data):
    with suppress(Problem):
        assert all(isinstance(value, str) for value in answers.from_file("a", data).values())


def zipped(**files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, content in files.items():
            bundle.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return out.getvalue()


BOOT = (bytes(11) + struct.pack("<HBHBHHxH", 512, 1, 1, 1, 16, 8, 1)).ljust(
    510, b"\0"
) + b"\x55\xaa"
LOOPED = (
    BOOT
    + b"\xf8\xff\xff\x02\x00".ljust(512, b"\0")
    + 2 * (b"A          \x10" + bytes(14) + b"\x02\0" + bytes(4)).ljust(512, b"\0")
)


@given(corrupted(zipped(a=b"abc" * 99, b=gzip.compress(b"x", mtime=0))) | corrupted(LOOPED))
def test_containers(data):
    assert all(isinstance(content, bytes | Unreadable) for _, content in containers.unpack(data))
    assert sum(len(content) for _, content in fat.files(data)) <= len(data)


def too_big(path):
    with path.open("wb") as file:
        file.truncate(2**33)


def gzip_bomb(path):
    path.write_bytes(gzip.compress(bytes(2**24)) * 600)


def nested(path):
    path.write_bytes(zipped(a=zipped(b=zipped(c=zipped(d=b"x")))))


def lying_times(path):
    path.write_text("t,a_gal\n" + "".join(f"{t},1\n" for t in (0, 0.01, 0.02, 0.03, 9e9)))


def too_many_channels(path):
    path.write_text((",".join(["1.0"] * 500) + "\n") * 9)


@pytest.mark.parametrize("make", [too_big, gzip_bomb, nested, lying_times, too_many_channels])
def test_past_a_limit_comes_a_clear_refusal_under_a_cap_on_memory_and_time(tmp_path, make):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    make(tmp_path / "file")
    command = [sys.executable, "-m", "labsync", "examine", tmp_path / "file"]
    done = subprocess.run(command, preexec_fn=cap, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (1, "")
    assert "limit" in done.stdout or "up to 20000000 samples" in done.stdout
