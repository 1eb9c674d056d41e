"""A pymodbus server below the gateway, and a hat-drivers master above it."""

import itertools
import struct
from datetime import UTC, datetime, timedelta

import pytest
from hat.drivers import iec104 as iec

from peers.gateway import Gateway
from peers.hat_stack import GOOD, GOOD_STATE, Master
from peers.modbus_server import ModbusServer
from peers.waiting import wait_for

STATION = 10
ON, OFF = iec.SingleValue.ON, iec.SingleValue.OFF

# A value that a short float holds exactly, and its octets, the most significant first.
FORMATS = {
    "u16": (0xFE12, "FE12"),
    "i16": (-1000, "FC18"),
    "u32": (0xF1234500, "F123 4500"),
    "i32": (-1234567, "FFED 2979"),
    "u64": (0x0000001234560000, "0000 0012 3456 0000"),
    "i64": (-0x0000001234560000, "FFFF FFED CBAA 0000"),
    "f32": (77.51460266113281, "429B 077A"),
    "f64": (-77.51460266113281, "C053 60EF 4000 0000"),
    "bcd16": (1234, "1234"),
    "bcd32": (12345678, "1234 5678"),
}
CASES = list(itertools.product(FORMATS, ["abcd", "cdab", "badc", "dcba"]))


def registers(format, order):
    octets = bytes.fromhex(FORMATS[format][1])
    words = struct.unpack(f"{'<' if order in ('badc', 'dcba') else '>'}{len(octets) // 2}H", octets)
    return list(reversed(words) if order in ("cdab", "dcba") else words)


def point(ioa, type, table, address, **keys):
    return {"ioa": ioa, "type": type, "table": table, "address": address} | keys


def point_per_case(type):
    return [
        point(1 + index, type, "holding", 4 * index, format=format, order=order)
        for index, (format, order) in enumerate(CASES)
    ]


def measured(value):
    return iec.FloatingData(iec.FloatingValue(value), GOOD)


@pytest.fixture
def server(keep):
    return keep(ModbusServer())


@pytest.fixture
def connect(keep, server, tmp_path):
    """Starts a gateway with a list of points for each unit, and gives its master."""

    def connect(*units):
        stations = [server.station(STATION + n, points, 1 + n) for n, points in enumerate(units)]
        master = keep(Master(keep(Gateway(tmp_path, stations)).port))
        master.interrogate(STATION)
        return master

    return connect


def test_every_format_is_read_in_every_order(server, connect):
    for index, case in enumerate(CASES):
        server.set("holding", 4 * index, registers(*case))
    picture = connect(point_per_case("float")).interrogate(STATION)
    found = dict(zip(CASES, picture.values(), strict=True))
    assert found == {case: measured(FORMATS[case[0]][0]) for case in CASES}


def test_every_format_is_written_in_every_order(server, connect):
    master = connect([*point_per_case("float-setpoint"), point(99, "single", "coil", 0)])
    for index, case in enumerate(CASES):
        setpoint = iec.FloatingCommand(iec.FloatingValue(FORMATS[case[0]][0]), False)
        assert master.command(STATION, 1 + index, setpoint), case
        assert server.get("holding", 4 * index, len(registers(*case))) == registers(*case), case
    assert {function for _, function in server.requests} == {1, 6, 16}


def test_bits_come_from_coils_discrete_inputs_and_registers(server, connect):
    server.set("coil", 7, [True, False])
    server.set("discrete", 20, [False, True])
    server.set("input", 0, [0b1000_0000_0001_1000])
    points = [
        point(1, "single", "coil", 7),
        point(2, "single", "coil", 8),
        point(3, "single", "discrete", 21),
        point(4, "single", "input", 0, bit=3),
        point(5, "single", "input", 0, bit=2),
        point(6, "single", "input", 0, bit=15, invert=True),
        point(7, "double", "discrete", 20),
        point(8, "double", "input", 0, bit=4),
    ]
    values = [data.value for data in connect(points).interrogate(STATION).values()]
    assert values == [ON, OFF, ON, ON, OFF, OFF, iec.DoubleValue.ON, iec.DoubleValue.OFF]


def test_values_are_scaled_into_each_type(server, connect):
    server.set("input", 0, [250, 0x1234, 0x5678])
    points = [
        point(1, "float", "input", 0, format="u16", scale=0.25, offset=-40),
        point(2, "scaled", "input", 0, format="u16", scale=-2),
        point(3, "normalized", "input", 0, format="u16", scale=-0.004),
        point(4, "step", "input", 0, format="u16", offset=-255),
        point(5, "bitstring", "input", 1, format="u32"),
    ]
    assert connect(points).interrogate(STATION) == {
        1: measured(22.5),
        2: iec.ScaledData(iec.ScaledValue(-500), GOOD),
        3: iec.NormalizedData(iec.NormalizedValue(pytest.approx(-1, abs=1e-4)), GOOD),
        4: iec.StepPositionData(iec.StepPositionValue(-5, False), GOOD),
        5: iec.BitstringData(iec.BitstringValue(b"\x78\x56\x34\x12"), GOOD),
    }


def test_what_is_no_value_is_invalid(server, connect):
    server.set("input", 0, [0x7FC0, 0x0001, 0xFF80, 0x0000, 0x8000, 0x12A4])
    points = [
        point(1, "float", "input", 0, format="f32"),
        point(2, "float", "input", 2, format="f32"),
        point(3, "float", "input", 4, format="i16", scale=0.1, invalid_when=0x8000),
        point(4, "float", "input", 5, format="bcd16"),
    ]
    picture = connect(points).interrogate(STATION)
    assert [data.quality.invalid for data in picture.values()] == [True] * 4


def test_the_deadband_is_measured_from_the_last_reported_value(server, connect):
    server.set("holding", 0, [100])
    master = connect([point(1, "float", "holding", 0, format="u16", scale=0.5, deadband=2)])
    for raw in 101, 103, 104, 101, 100:
        server.set("holding", 0, [raw])
        # The second request shows that the answer to the first has been taken.
        enough = len(server.requests) + 2
        wait_for(lambda enough=enough: len(server.requests) >= enough, "two more polls")
    events = [master.expect_data(STATION, 1) for _ in range(2)]
    assert [event.data for event in events] == [measured(52), measured(50)]
    assert abs(iec.time_to_datetime(events[0].time) - datetime.now(UTC)) < timedelta(minutes=5)


def test_commands_write_coils_and_show_as_events(server, connect):
    points = [
        point(1, "single", "coil", 4),
        point(2, "single-command", "coil", 4),
        point(3, "double-command", "coil", 8),
    ]
    master = connect(points)
    assert master.command(STATION, 3, iec.DoubleCommand(iec.DoubleValue.ON, False, 0))
    assert server.get("coil", 8, 2) == [False, True]
    assert master.command(STATION, 2, iec.SingleCommand(ON, False, 0))
    assert server.get("coil", 4) == [True]
    event = wait_for(lambda: [m for m in master.received if getattr(m, "time", None)], "an event")
    assert (event[0].io_address, event[0].data) == (1, iec.SingleData(ON, GOOD_STATE))


def test_a_setpoint_is_scaled_back_and_refused_when_out_of_range(server, connect):
    setpoint = point(2, "float-setpoint", "holding", 50, format="u16", scale=0.1, offset=-40)
    master = connect([point(1, "single", "coil", 0), setpoint])
    assert master.command(STATION, 2, iec.FloatingCommand(iec.FloatingValue(21.5), False))
    for value in -41, 7000, float("inf"):
        assert not master.command(STATION, 2, iec.FloatingCommand(iec.FloatingValue(value), False))
    assert server.get("holding", 50) == [615]


def test_each_unit_is_a_station_of_its_own(server, connect):
    for unit in 1, 2, 3:
        server.set("input", 0, [unit], unit)
    points = [point(1, "float", "input", 0, format="u16"), point(2, "single-command", "coil", 0)]
    master = connect(points, points, points)
    assert [master.interrogate(STATION + n)[1] for n in range(3)] == [*map(measured, (1, 2, 3))]
    assert master.command(STATION + 1, 2, iec.SingleCommand(ON, False, 0))
    assert [server.get("coil", 0, unit=unit) for unit in (1, 2, 3)] == [[False], [True], [False]]


def test_a_table_longer_than_one_request_is_read_whole(server, connect):
    server.set("input", 0, list(range(300)))
    master = connect([point(1 + n, "float", "input", n, format="u16") for n in range(300)])
    assert master.interrogate(STATION) == {1 + n: measured(n) for n in range(300)}
