"""A c104 (lib60870) master above the gateway, with hat-drivers and pymodbus below it."""

from datetime import UTC, datetime
from types import SimpleNamespace

import c104
import pytest
from hat.drivers import iec101 as iec

from peers import sites
from peers.c104_master import Master
from peers.gateway import Gateway
from peers.hat_stack import GOOD, GOOD_STATE, Line, Outstation
from peers.modbus_server import ModbusServer

RTU, METER = 513, 10


@pytest.fixture(scope="module")
def site(keep_for_module, tmp_path_factory):
    rtu = Outstation(
        {ioa: iec.FloatingData(iec.FloatingValue(ioa / 2), GOOD) for ioa in range(100, 160)}
        | {1: iec.DoubleData(iec.DoubleValue.ON, GOOD_STATE._replace(blocked=True))}
    )
    line = keep_for_module(Line(False, sites.USUAL, {1: rtu}))
    meter = keep_for_module(ModbusServer())
    meter.set("input", 0, [2305])
    register = {"address": 0, "format": "u16", "scale": 0.5}
    points = [
        {"ioa": 1, "type": "float", "table": "input"} | register,
        {"ioa": 2, "type": "float-setpoint", "table": "holding"} | register,
    ]
    stations = [sites.outstation(RTU, "bus", 1), meter.station(METER, points)]
    folder = tmp_path_factory.mktemp("gateway")
    gateway = keep_for_module(Gateway(folder, stations, {"bus": line.settings}))
    master = keep_for_module(Master(gateway.port, [RTU, METER]))
    master.interrogate(RTU)
    master.interrogate(METER)
    return SimpleNamespace(master=master, rtu=rtu, meter=meter)


def test_an_interrogation_fills_the_masters_database(site):
    assert site.master.point(RTU, 1, c104.Double.ON).quality == c104.Quality.Blocked
    assert site.master.point(METER, 1, 1152.5).quality.is_good()
    for ioa in range(100, 160):
        assert site.master.point(RTU, ioa, ioa / 2).quality.is_good()


def test_an_event_keeps_its_time(site):
    then = datetime(2024, 6, 15, 12, 34, 12, 345000, UTC)
    site.rtu.report(2, iec.SingleData(iec.SingleValue.ON, GOOD_STATE), iec.time_from_datetime(then))
    assert site.master.point(RTU, 2, True).recorded_at.astimezone(UTC) == then


@pytest.mark.parametrize(("ioa", "type_id"), [(50, c104.Type.C_DC_NA_1), (51, c104.Type.C_DC_TA_1)])
def test_a_command_reaches_the_outstation(site, ioa, type_id):
    site.master.operate(RTU, ioa, type_id, c104.Double.OFF)
    commands = [m.command for m in site.rtu.received if getattr(m, "io_address", 0) == ioa]
    assert commands == [iec.DoubleCommand(iec.DoubleValue.OFF, False, 0)]


def test_a_setpoint_reaches_the_modbus_device(site):
    site.master.operate(METER, 2, c104.Type.C_SE_NC_1, 21.5)
    assert site.meter.get("holding", 0) == [43]
