"""A file that hat-drivers encodes on one side is the same when it decodes it on the other."""

import random

import pytest
from hat.drivers.iec60870.encodings import iec101, iec104

from peers import sites
from peers.gateway import Gateway
from peers.raw import RawMaster, RawOutstation

STATION, IOA, NAME = 513, 9, 2
FILE_TRANSFER = 13
CONTENT = random.Random(4).randbytes(102_400)
CHECKSUM = sum(CONTENT) % 256
ABOVE = iec104.Encoder()
BELOW = iec101.Encoder(
    iec101.CauseSize.ONE, iec101.AsduAddressSize.ONE, iec101.IoAddressSize.TWO, 253
)


def bodies():
    """The type and the octets after the IOA, for each message of a sender."""
    parts = (CONTENT[start : start + 236] for start in range(0, len(CONTENT), 236))
    segments = [(125, iec101.IoElement_F_SG_NA(NAME, 1, part)) for part in parts]
    last = 123, iec101.IoElement_F_LS_NA(NAME, 1, 3, CHECKSUM)
    cause = iec101.Cause(iec101.CauseType(FILE_TRANSFER), False, False, 0)
    ready = 120, iec101.IoElement_F_FR_NA(NAME, len(CONTENT), True)
    for type_id, element in [ready, *segments, last]:
        asdu = iec101.ASDU(iec101.AsduType(type_id), cause, 1, [iec101.IO(IOA, [element], None)])
        octets = bytes(BELOW.encode_asdu(asdu))[6:]
        # hat-drivers sets bit 8 for "ready", which in the standard is a negative confirmation.
        yield type_id, octets[:-1] + b"\x00" if type_id == 120 else octets


def assert_received(peer, encoder):
    peer.received.expect(lambda message: message[0][0] == 123)
    asdus = [encoder.decode_asdu(asdu)[0] for asdu, _ in peer.received if asdu[0] in (123, 125)]
    *segments, last = (asdu.ios[0].elements[0] for asdu in asdus)
    assert b"".join(bytes(element.segment) for element in segments) == CONTENT
    assert last.checksum == CHECKSUM


@pytest.fixture
def ends(keep_for_module, tmp_path):
    rtu = keep_for_module(RawOutstation(sites.USUAL))
    line = rtu.settings | {"max_frame_length": 200}
    gateway = keep_for_module(
        Gateway(tmp_path, [sites.outstation(STATION, "line", 1)], {"line": line})
    )
    master = keep_for_module(RawMaster(gateway.port))
    master.send(100, 6, STATION, 0, b"\x14")
    master.received.expect(lambda message: message[0][:3] == bytes([100, 1, 10]))
    return master, rtu


def test_a_file_goes_up(ends):
    master, rtu = ends
    master.send(122, FILE_TRANSFER, STATION, IOA, bytes([NAME, 0, 0, 1]))
    rtu.received.expect(lambda message: message[0][0] == 122)
    for type_id, body in bodies():
        rtu.send(type_id, FILE_TRANSFER, IOA, body)
    assert_received(master, ABOVE)


def test_a_file_goes_down_in_shorter_segments(ends):
    master, rtu = ends
    for type_id, body in bodies():
        master.send(type_id, FILE_TRANSFER, STATION, IOA, body)
    assert_received(rtu, BELOW)
