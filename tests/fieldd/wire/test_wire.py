import os
import random
import subprocess
import tty
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldd.instruments.altus.download import receive, without_padding
from fieldd.instruments.line import open_line
from fieldd.wire.block import Deframer, Packet, TextSeparator
from fieldd.wire.listing import FolderLine, agreed, parse_listing
from fieldd.wire.talk import Ending, Prompt, keys_for, tidy
from fieldd.wire.xmodem import ACK, EOT, NAK, SOH, NotStarted, Receiver, trailer
from tests.support import program


def test_the_known_status_request():
    assert Packet(3, 1, 44, 0).encode() == bytes.fromhex(
        "C0 03 01 00 2C 00 00 00 00 30 00 00 C0 C0"
    )


@given(st.binary(max_size=300), st.binary(max_size=50), st.integers(1, 40))
def test_a_packet_is_found_in_rubbish_however_it_is_split(data, rubbish, step):
    packet, deframer = Packet(0x83, 0xC0, 0x5C, 44, data + b"\xc0\x5c\xdd"), Deframer()
    stream = rubbish + packet.encode() + rubbish
    assert [
        p for at in range(0, len(stream), step) for p in deframer.feed(stream[at : at + step])
    ] == [packet]


def test_a_damaged_packet_is_dropped():
    sent = Packet(0x83, 1, 0, 44, b"abcdef").encode()
    for at in range(1, len(sent) - 2):
        assert Deframer().feed(sent[:at] + bytes([sent[at] ^ 4]) + sent[at + 1 :]) == []


@pytest.mark.parametrize(
    "line",
    [
        "GX175.EVT      64896  08-15-2013  21:20:00",
        "GX175    EVT    64,896 08/15/13   9:20p",
        "  gx175.evt\t2013-08-15 21:20\t64896 bytes",
        "15-Aug-2013 21:20:00     64896 GX175   .EVT",
        "-rw-r--r-- 1 64896 Thu Aug 15 2013 21:20 GX175.EVT",
        "  7 | GX175.EVT | 64.896 | 15AUG13 09:20 PM | A",
        " --GX175.EVT 64896 08-15-13 21:20",
        "GX175.EVT,64896 B,2013/08/15,21:20:00 UTC",
    ],
)
def test_listings_in_several_styles(line):
    text = " Volume in drive A has no label\n Directory of A:\\EVT\n.  <DIR>\n20130815 <DIR>\n"
    text += f"{line}\n 1 file(s) 64896 bytes"
    listing = parse_listing(text)
    assert listing.folders == (FolderLine(("20130815",), is_marked=True),)
    assert (listing.drive, listing.path, listing.unread) == ("A:", ("EVT",), ())
    [file] = listing.events
    assert (file.name, file.size, file.times[0]) == (
        "GX175.EVT",
        64896,
        datetime(2013, 8, 15, 21, 20, tzinfo=UTC),
    )


@pytest.mark.parametrize("name", ["EVT", "20130815", "130815", "2013-08-15"])
@pytest.mark.parametrize(
    "style",
    [
        "{}",
        "[{}]",
        "--{}",
        "{}\\",
        "{:<8}.     0 08-15-13 21:20",
        "{:<12} Directory  08-15-13",
        "08/15/2013  09:20 PM    <DIR>   {}",
        "drwxr-xr-x 2 512 Aug 15 21:20 {}",
        "D 0 {}",
        "DIR {}",
        "{}  0 bytes  15 Aug 2013 21:20",
        "{}  0 KB  SUBDIR",
    ],
)
def test_a_folder_is_offered_however_it_is_marked(style, name):
    listing = parse_listing(style.format(name))
    assert (name in listing.folders[0].names, listing.events) == (True, ())


def test_headings_totals_and_remarks_are_neither_files_nor_folders():
    listing = parse_listing(
        "Directory of B:\\EVT\\*.*\nName  Ext  Size  Date\n---- ----\n. <DIR> 08-15-13 21:20\n"
        "08-15-13 21:20 <DIR> ..\n2 Dir(s) 1,024 bytes free\nTime: 21:20:07\nUptime 1234 s\n"
        "End of directory\n"
    )
    assert (listing.drive, listing.path, listing.events, listing.folders) == (
        "B:",
        ("EVT",),
        (),
        (),
    )


def test_a_listing_counts_when_two_reads_mean_the_same():
    good, flipped, later = (
        parse_listing(f"{name}.EVT 100\nGX2.EVT {size}\n{free} bytes free")
        for name, size, free in (("GX1", 5, 9), ("GY1", 5, 8), ("GX1", 5, 7))
    )
    assert (agreed([good]), agreed([good, flipped])) == (None, None)
    assert agreed([good, flipped, later]) == good
    growing = [parse_listing(f"GX1.EVT 100\nGX2.EVT {size}") for size in (5, 6, 7)]
    assert [file.size for file in agreed(growing).events] == [100, None]


@given(st.lists(st.binary(max_size=40), max_size=4), st.integers(1, 30))
def test_text_is_separated_from_the_packets_in_it(payloads, step):
    packets, separator = [Packet(0x8A, 1, 0, 0, data) for data in payloads], TextSeparator()
    stream = b"GX".join(packet.encode() for packet in packets) + b"\r\n* "
    parts = [separator.feed(stream[at : at + step]) for at in range(0, len(stream), step)]
    assert b"".join(text for text, _ in parts) == b"GX" * (len(packets) - 1) + b"\r\n* "
    assert [packet for _, found in parts for packet in found] == packets


@pytest.mark.parametrize(
    ("idle", "said", "ending"),
    [
        ("\r * ", "1 file(s)\r * ", Ending.PROMPT),
        ("\r\nA:\\> ", "\r\nB:\\EVT\\20130815> ", Ending.PROMPT),
        ("\r\nA:\\> ", "EVT <DIR> ", None),
        ("\r\n12:00:01 *\r\n", "\r\n12:00:09 *\r\n", Ending.PROMPT),
        ("*", "Directory of A:\\*.*", None),
        ("* ", "\r\nEVT* ", Ending.LIKE_A_PROMPT),
        ("* ", "\r\n* \r\nMODEM in control and inactive\r\n", Ending.LIKE_A_PROMPT),
        ("* ", "GX1.EVT\r\n\x1b[7m* MORE *\x1b[0m", Ending.PAGER),
        ("* ", "\r\nPassword? ", Ending.PASSWORD),
    ],
)
def test_how_a_reply_ends(idle, said, ending):
    assert Prompt(tidy(idle)).ending_of(tidy(said)) is ending


def test_only_more_is_answered_with_yes():
    assert "Y" in keys_for("More (Y/N)? ")
    assert "Y" not in keys_for("This formats the card. Continue (Y/N)? ")


@pytest.mark.parametrize("crc", [True, False])
def test_the_first_block_shows_the_check_and_a_prompt_ends_the_transfer(crc):
    receiver, payload = Receiver(b"C", 1000), bytes(range(128))
    reply = receiver.feed(b"Sending\r\n" + SOH + b"\x01\xfe" + payload + trailer(payload, crc))
    assert (reply or receiver.silence(), receiver.crc) == (ACK, crc)
    assert receiver.feed(EOT + b"\r\n* ") == NAK
    receiver.sender_left()
    assert (receiver.done, receiver.received) == (True, payload)
    with pytest.raises(NotStarted):
        Receiver(b"C", 1000).sender_left()


@pytest.mark.parametrize("command", ["sx", "sx -k", "sb", "sb -k"])
def test_our_receiver_against_lrzsz(tmp_path, command):
    name, *flags = command.split()
    data = random.Random(0).randbytes(40_001)  # past block 255, where the numbers wrap
    (tmp_path / "A.EVT").write_bytes(data)
    master, slave = os.openpty()
    tty.setraw(slave)
    with open_line(os.ttyname(slave), 115200) as line:
        # Through pipes, so that lrzsz does not take the terminal for its own and flush it.
        script = f"cat | {program(name)} -q {' '.join(flags)} A.EVT | cat"
        sender = subprocess.Popen(
            script, shell=True, cwd=tmp_path, stdin=master, stdout=master, stderr=subprocess.DEVNULL
        )
        receive(line, receiver := Receiver(b"C", 10**6), 5.0, lambda data: None)
    received = without_padding(receiver, None) if name == "sb" else bytes(receiver.received)
    os.close(slave)
    sender.wait()
    os.close(master)
    assert received == (data if name == "sb" else data.ljust(len(received), b"\x1a"))
    assert len(received) - len(data) < 1024
