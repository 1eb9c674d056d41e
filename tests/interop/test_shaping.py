"""Each conversion, between a hat-drivers outstation and a c104 (lib60870) master."""

import os
import subprocess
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

SITE = 513
THEN = datetime(2024, 6, 15, 12, 34, 12, 345000, UTC)
T = c104.Type


def single(state):
    return iec.SingleData(iec.SingleValue(state), GOOD_STATE)


def double(state):
    return iec.DoubleData(iec.DoubleValue(state), GOOD_STATE)


def normalized(value):
    return iec.NormalizedData(iec.NormalizedValue(value), GOOD)


def scaled(value):
    return iec.ScaledData(iec.ScaledValue(value), GOOD)


def floating(value):
    return iec.FloatingData(iec.FloatingValue(value), GOOD)


# The keys, what the outstation has at first and then, and what the master is to see of each.
MONITORED = [
    ("normalized", "scaled", {"scale": 1000}, normalized, (0.5, -0.25), (500, -250)),
    ("normalized", "float", {"scale": 400, "offset": 1}, normalized, (0.5, -0.25), (201, -99)),
    ("scaled", "normalized", {"divisor": 1000}, scaled, (500, -250), (0.5, -0.25)),
    ("scaled", "float", {"scale": 0.5}, scaled, (7, -3), (3.5, -1.5)),
    ("float", "normalized", {"divisor": 100}, floating, (50, -25), (0.5, -0.25)),
    ("float", "scaled", {"scale": 10}, floating, (2.5, -1.26), (25, -13)),
    ("single", "double", {}, single, (0, 1), (c104.Double.OFF, c104.Double.ON)),
    ("double", "single", {}, double, (1, 2), (False, True)),
    ("single", "single", {"invert": True}, single, (0, 1), (True, False)),
    ("double", "double", {"invert": True}, double, (1, 2), (c104.Double.ON, c104.Double.OFF)),
]
HALF, FIVE = c104.NormalizedFloat(0.5), c104.Int16(5)
# The keys, what the master gives, and the value that the outstation is to get.
COMMANDS = [
    ("double-command", "single-command", {}, T.C_SC_NA_1, True, iec.DoubleValue.ON),
    ("single-command", "double-command", {}, T.C_DC_TA_1, c104.Double.OFF, iec.SingleValue.OFF),
    ("single-command", "single-command", {"invert": True}, T.C_SC_NA_1, True, iec.SingleValue.OFF),
    ("scaled-setpoint", "float-setpoint", {"scale": 0.1}, T.C_SE_NC_1, 25.2, iec.ScaledValue(252)),
    (
        "scaled-setpoint",
        "normalized-setpoint",
        {"divisor": 80},
        T.C_SE_NA_1,
        HALF,
        iec.ScaledValue(40),
    ),
    (
        "normalized-setpoint",
        "float-setpoint",
        {"scale": 8},
        T.C_SE_NC_1,
        -2.0,
        iec.NormalizedValue(-0.25),
    ),
    (
        "normalized-setpoint",
        "scaled-setpoint",
        {"scale": 10},
        T.C_SE_NB_1,
        FIVE,
        iec.NormalizedValue(0.5),
    ),
    ("float-setpoint", "scaled-setpoint", {"scale": 2}, T.C_SE_NB_1, FIVE, iec.FloatingValue(2.5)),
    (
        "float-setpoint",
        "normalized-setpoint",
        {"divisor": 6},
        T.C_SE_NA_1,
        HALF,
        iec.FloatingValue(3),
    ),
]


def entries(first, rows):
    return [
        {"ioa": ioa, "source_type": source, "type": shown} | keys
        for ioa, (source, shown, keys, *_) in enumerate(rows, first)
    ]


@pytest.fixture(scope="module")
def site(keep_for_module, tmp_path_factory):
    at_first = {ioa: row[3](row[4][0]) for ioa, row in enumerate(MONITORED, 1)}
    rtu = Outstation(at_first | {31: single(1), 32: single(0), 33: floating(1)})
    line = keep_for_module(Line(False, sites.USUAL, {1: rtu}))
    breaker = {"source_type": "double-command", "source_select": True, "pulse": "long"}
    points = [
        *entries(1, MONITORED),
        *entries(101, COMMANDS),
        {"ioa": 31, "hide": True},
        {"ioa": 32, "hide": True},
        {"ioa": 33, "source_type": "float", "type": "scaled"},
        {"ioa": 130} | breaker,
    ]
    derived = [{"ioa": 30, "off_ioa": 31, "on_ioa": 32, "transit": "30s", "name": "Breaker"}]
    shaping = {"ioa_range": "1-999", "points": points, "derived": derived}
    meter = keep_for_module(ModbusServer())
    meter.set("input", 0, [2305])
    voltage = {"ioa": 1000, "type": "scaled", "table": "input", "address": 0}
    stations = [
        sites.outstation(SITE, "bus", 1) | shaping,
        meter.station(SITE, [voltage]) | {"name": "meter", "ioa_range": "1000-1999"},
    ]
    folder = tmp_path_factory.mktemp("gateway")
    gateway = keep_for_module(Gateway(folder, stations, {"bus": line.settings}))
    master = keep_for_module(Master(gateway.port, [SITE]))
    master.interrogate(SITE)
    return SimpleNamespace(master=master, rtu=rtu, file=folder / "gateway.yaml")


def test_one_interrogation_gives_both_sources_and_no_hidden_point(site):
    assert {point.io_address for point in site.master.stations[SITE].points} == {
        *range(1, len(MONITORED) + 1),
        30,
        33,
        1000,
    }
    answers = [frame for frame in site.master.frames if frame.get("type") == T.C_IC_NA_1]
    assert len(answers) == 2


@pytest.mark.parametrize(("ioa", "row"), list(enumerate(MONITORED, 1)))
def test_an_interrogation_and_an_event_convert_alike(site, ioa, row):
    *_, data, (_, then), (shown_at_first, shown_then) = row
    assert site.master.point(SITE, ioa, shown_at_first).quality.is_good()
    site.master.forget(SITE, ioa)
    site.rtu.report(ioa, data(then), iec.time_from_datetime(THEN))
    assert site.master.point(SITE, ioa, shown_then).recorded_at.astimezone(UTC) == THEN


def test_a_value_that_does_not_fit_overflows(site):
    site.rtu.report(33, floating(1e6))
    assert site.master.point(SITE, 33, 32767).quality == c104.Quality.Overflow


def test_two_contacts_make_a_double_point(site):
    site.master.forget(SITE, 30)
    for ioa, state in (31, 0), (32, 1):
        site.rtu.report(ioa, single(state), iec.time_from_datetime(THEN))
    assert site.master.point(SITE, 30, c104.Double.ON).recorded_at.astimezone(UTC) == THEN


@pytest.mark.parametrize(("ioa", "row"), list(enumerate(COMMANDS, 101)))
def test_a_command_reaches_the_outstation_in_its_own_terms(site, ioa, row):
    *_, type_id, given, expected = row
    site.master.operate(SITE, ioa, type_id, given)
    received = site.rtu.received.expect(lambda it: getattr(it, "io_address", None) == ioa)
    assert type(received.command.value) is type(expected)
    # hat-drivers divides a normalized value by 32767.
    assert received.command.value.value == pytest.approx(expected.value, abs=2e-5)


def test_a_direct_command_is_selected_first(site):
    site.master.operate(SITE, 130, T.C_DC_NA_1, c104.Double.ON)
    commands = [it.command for it in site.rtu.received if getattr(it, "io_address", None) == 130]
    assert commands == [iec.DoubleCommand(iec.DoubleValue.ON, it, 2) for it in (True, False)]


@pytest.mark.parametrize("command", [["interop"], ["check", "--points"]])
def test_the_tools_show_the_result(site, command):
    arguments = [os.environ["GW104"], *command, "--config", site.file]
    text = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    words = " ".join(text.replace("|", " ").split())
    assert "513, IOAs 1000-1999" in words
    assert "4 float (13) scaled (11) at 4 scale 0.5" in words
    assert "double-command (46) at 130 long pulse, selected by the gateway" in words
    assert "30 double (3) off at 31, on at 32 transit 30s Breaker" in words
