"""Other people's old masters beside c104: through the gateway, and on a line that it taps."""

from contextlib import closing
from datetime import UTC, datetime

import c104
import pytest
from hat.drivers import iec101 as iec
from pymodbus.client import ModbusTcpClient

from peers import c104_master, hat_stack, sites
from peers.cable import Cable
from peers.gateway import Gateway
from peers.hat_stack import GOOD, GOOD_STATE, Line, Outstation
from peers.modbus_server import ModbusServer
from peers.old_masters import HatMaster, Lib60870Master
from peers.waiting import wait_for

STATION = 501
POINTS = {
    1: iec.SingleData(iec.SingleValue.ON, GOOD_STATE._replace(blocked=True)),
    2: iec.DoubleData(iec.DoubleValue.ON, GOOD_STATE),
    3: iec.StepPositionData(iec.StepPositionValue(-5, True), GOOD),
    4: iec.BitstringData(iec.BitstringValue(b"\x0d\x11\x13\x68"), GOOD),
    5: iec.NormalizedData(iec.NormalizedValue(-1.0), GOOD._replace(overflow=True)),
    6: iec.ScaledData(iec.ScaledValue(-1000), GOOD),
    7: iec.FloatingData(iec.FloatingValue(49.5), GOOD),
}
INTERROGATION = bytes.fromhex("64 01 06 01 00 00 14")
SELECT = bytes.fromhex("2E 01 06 01 28 00 82")
EXECUTE = bytes.fromhex("2E 01 06 01 28 00 02")


def ask(master, request, last_cause):
    master.send(request)
    master.received.expect(lambda asdu: asdu[0] == request[0] and asdu[2] == last_cause)


def dialogue(master, rtu, time):
    """All that the master gets."""
    ask(master, INTERROGATION, 10)
    for size in iec.TimeSize.THREE, iec.TimeSize.SEVEN:
        for ioa, data in POINTS.items():
            rtu.report(ioa, data, time._replace(size=size))
    rtu.report(7, POINTS[7], cause=iec.DataResCause.PERIODIC)
    master.received.expect(lambda asdu: asdu[2] == 1)
    ask(master, SELECT, 7)
    ask(master, EXECUTE, 10)
    return list(master.received)


@pytest.mark.parametrize("balanced", [False, True], ids=["unbalanced", "balanced"])
@pytest.mark.parametrize("master_type", [HatMaster, Lib60870Master], ids=["hat", "lib60870"])
def test_an_old_master_gets_the_same_asdus_as_on_its_own_cable(
    master_type, balanced, keep, tmp_path
):
    time, rtu = iec.time_from_datetime(datetime.now(UTC)), Outstation(dict(POINTS))
    with (
        closing(Line(balanced, sites.USUAL, {1: rtu})) as line,
        closing(master_type(line.settings["port"], balanced)) as master,
    ):
        direct = dialogue(master, rtu, time)
    assert len(direct) == 3 * len(POINTS) + 6

    rtu, cable = Outstation(dict(POINTS)), keep(Cable())
    line = keep(Line(balanced, sites.USUAL, {1: rtu}))
    station = sites.outstation(STATION, "line", 1)
    station["iec101"]["ioa_offset"] = 1000
    station["points"] = [{"source_ioa": 6, "source_type": "scaled", "type": "float", "scale": 2}]
    old = {"name": "old", "line": "line", "port": cable.gateway_port, "read_only": False}
    gateway = keep(Gateway(tmp_path, [station], {"line": line.settings}, old_masters=[old]))
    new = keep(c104_master.Master(gateway.port, [STATION]))
    new.interrogate(STATION)
    new.point(STATION, 1006, -2000)
    assert dialogue(keep(master_type(cable.peer_port, balanced)), rtu, time) == direct
    new.frames.expect(lambda frame: frame.get("type") == c104.Type.M_ME_TF_1)
    new.operate(STATION, 1040, c104.Type.C_DC_NA_1, c104.Double.OFF)
    gateway.expect_log(r"audit: group old, .*source IOA 40, .*on execute.*: confirmed")


@pytest.mark.parametrize("taps", [1, 2], ids=["one-wire", "two-wires"])
@pytest.mark.parametrize("balanced", [False, True], ids=["unbalanced", "balanced"])
def test_a_listening_line_follows_hat_drivers_at_both_ends(balanced, taps, keep, tmp_path):
    rtu = Outstation(dict(POINTS))
    line = keep(Line(balanced, sites.USUAL, {1: rtu}, taps=taps))
    ports = dict(zip(["port", "reply_port"], line.cable.tap_ports, strict=False))
    settings = line.settings | ports | {"listen_only": True}
    gateway = keep(Gateway(tmp_path, [sites.outstation(STATION, "tap", 1)], {"tap": settings}))
    new = keep(hat_stack.Master(gateway.port))
    wait_for(lambda: "open, listening" in gateway.status(), "the tap to open")
    old = keep(HatMaster(line.settings["port"], balanced))
    time = iec.time_from_datetime(datetime.now(UTC))
    dialogue(old, rtu, time)

    assert new.interrogate(STATION) == POINTS
    events = [it for it in new.received if getattr(it, "time", None)]
    assert [(it.io_address, it.data) for it in events] == 2 * list(POINTS.items())
    assert {iec.time_to_datetime(it.time) for it in events} == {iec.time_to_datetime(time)}
    assert not new.command(STATION, 40, iec.DoubleCommand(iec.DoubleValue.OFF, False, 0))
    assert "listening, 0 missed" in gateway.status()
    assert not line.cable.has_a_tap_sent()

    old.close()
    gateway.restart(
        lambda text: text.replace('"listen_only"', '"silent_after": "1s", "listen_only"')
    )
    gateway.expect_log("station-501: offline")


def serve(device, keep, tmp_path, read_only, modbus=None, lines=None):
    point = {"ioa": 1, "type": "scaled", "table": "holding", "address": 0}
    station = {"name": "meter", "common_address": 10, "points": [point]}
    station["modbus"] = (modbus or {"address": device.address}) | {"unit": 2, "poll": "50ms"}
    old = {"name": "hmi", "listen": "127.0.0.1:0", "allow": ["127.0.0.1"], "units": {9: "meter"}}
    gateway = keep(
        Gateway(tmp_path, [station], lines, old_masters=[old | {"read_only": read_only}])
    )
    gateway.expect_log("station meter: online")
    port = int(gateway.expect_log(r"hmi: it may connect to 127\.0\.0\.1:(\d+)\D")[1])
    return gateway, keep(ModbusTcpClient("127.0.0.1", port=port, timeout=20))


def test_pymodbus_reads_an_rtu_device_through_the_server_and_may_not_write(keep, tmp_path):
    cable = keep(Cable())
    device = keep(ModbusServer(serial_port=cable.peer_port))
    for table, values in (
        ("holding", [7, 8]),
        ("input", [9]),
        ("coil", [True]),
        ("discrete", [True]),
    ):
        device.set(table, 100, values, unit=2)
    lines = {"bus": {"port": cable.gateway_port, "protocol": "modbus-rtu", "baud": 38400}}
    _, client = serve(device, keep, tmp_path, True, {"line": "bus"}, lines)
    assert client.read_holding_registers(100, count=2, device_id=9).registers == [7, 8]
    assert client.read_input_registers(100, device_id=9).registers == [9]
    assert client.read_coils(99, count=2, device_id=9).bits[:2] == [False, True]
    assert client.read_discrete_inputs(100, device_id=9).bits[0]
    assert client.read_holding_registers(60000, device_id=9).exception_code == 2
    assert client.read_holding_registers(100, device_id=2).exception_code == 10
    assert client.write_register(100, 1, device_id=9).exception_code == 1
    assert device.get("holding", 100, unit=2) == [7]


def test_pymodbus_writes_if_permitted_and_gets_exception_11_from_a_dead_device(keep, tmp_path):
    with closing(ModbusServer()) as device:
        gateway, client = serve(device, keep, tmp_path, False)
        new = keep(hat_stack.Master(gateway.port))
        assert not client.write_registers(0, [5, 6], device_id=9).isError()
        assert not client.write_coil(3, True, device_id=9).isError()
        assert (device.get("holding", 0, 2, 2), device.get("coil", 3, 1, 2)) == ([5, 6], [True])
        assert [it for it in device.requests if it[1] > 4] == [(2, 16), (2, 5)]
        new.received.expect(lambda it: getattr(it, "data", 0) == iec.ScaledData((5,), GOOD))
        gateway.expect_log(r"audit: group hmi, .*write holding 0.*: confirmed")
    assert client.read_holding_registers(0, device_id=9).exception_code == 11
