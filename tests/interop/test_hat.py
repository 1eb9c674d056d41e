"""hat-drivers outstations below the gateway, and a hat-drivers master above it."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from hat.drivers import iec101 as iec

from peers import sites
from peers.gateway import Gateway
from peers.hat_stack import GOOD, GOOD_STATE, Line, Master, Outstation

POINTS = {
    1: iec.SingleData(iec.SingleValue.ON, GOOD_STATE),
    2: iec.SingleData(iec.SingleValue.OFF, GOOD_STATE._replace(blocked=True)),
    3: iec.DoubleData(iec.DoubleValue.ON, GOOD_STATE),
    4: iec.StepPositionData(iec.StepPositionValue(-5, True), GOOD),
    5: iec.BitstringData(iec.BitstringValue(b"\x0d\x11\x13\x68"), GOOD),
    6: iec.NormalizedData(iec.NormalizedValue(-1.0), GOOD._replace(overflow=True)),
    7: iec.ScaledData(iec.ScaledValue(-1000), GOOD._replace(substituted=True)),
    8: iec.FloatingData(iec.FloatingValue(49.5), GOOD),
}
COMMANDS = [
    iec.SingleCommand(iec.SingleValue.ON, False, 1),
    iec.DoubleCommand(iec.DoubleValue.OFF, False, 2),
    iec.RegulatingCommand(iec.RegulatingValue.HIGHER, False, 0),
    iec.NormalizedCommand(iec.NormalizedValue(-1.0), False),
    iec.ScaledCommand(iec.ScaledValue(-1000), False),
    iec.FloatingCommand(iec.FloatingValue(49.5), False),
    iec.BitstringCommand(iec.BitstringValue(b"\x16\xff\xe5\x10")),
]
LINES = {
    "bus": (False, sites.USUAL, [1, 2, 3]),
    "wide-bus": (False, sites.WIDE, [0x0168, 2]),
    "balanced": (True, sites.USUAL, [1]),
    "balanced-without-address": (True, sites.WIDE | {"link_address_size": 0}, [0]),
}


@pytest.fixture(scope="module", params=LINES)
def site(request, keep_for_module, tmp_path_factory):
    """One line. Its outstations are stations 501 and up, and each has its number at IOA 9."""
    balanced, sizes, link_addresses = LINES[request.param]
    stations = dict(enumerate(link_addresses, 501))
    rtus = {
        station: Outstation(POINTS | {9: iec.ScaledData(iec.ScaledValue(station), GOOD)})
        for station in stations
    }
    line = keep_for_module(Line(balanced, sizes, {stations[at]: rtus[at] for at in stations}))
    settings = [sites.outstation(station, "line", stations[station]) for station in stations]
    folder = tmp_path_factory.mktemp("gateway")
    gateway = keep_for_module(Gateway(folder, settings, {"line": line.settings}))
    master = keep_for_module(Master(gateway.port))
    pictures = {station: master.interrogate(station) for station in stations}
    return SimpleNamespace(master=master, rtus=rtus, first_pictures=pictures)


def test_the_first_interrogation_returns_each_outstations_own_points(site):
    for station, picture in site.first_pictures.items():
        assert picture == POINTS | {9: iec.ScaledData(iec.ScaledValue(station), GOOD)}


def test_events_of_each_type_get_their_full_time(site):
    then = iec.time_from_datetime(datetime.now(UTC) - timedelta(minutes=20))
    for station, rtu in site.rtus.items():
        for ioa, data in POINTS.items():
            rtu.report(100 + ioa, data, then._replace(size=iec.TimeSize.THREE))
            event = site.master.expect_data(station, 100 + ioa)
            assert event.data == data
            assert iec.time_to_datetime(event.time) == iec.time_to_datetime(then)


def test_a_burst_of_events_from_every_outstation_arrives_once_and_in_order(site):
    now = iec.time_from_datetime(datetime.now(UTC))
    values = [iec.ScaledData(iec.ScaledValue(value), GOOD) for value in range(30)]
    for data in values:
        for rtu in site.rtus.values():
            rtu.report(200, data, now)
    for _ in range(len(values) * len(site.rtus)):
        site.master.received.expect(lambda message: getattr(message, "io_address", 0) == 200)
    events = [message for message in site.master.received if getattr(message, "time", 0) == now]
    for station in site.rtus:
        assert [event.data for event in events if event.asdu_address == station] == values


def test_cyclic_data_keeps_its_cause(site):
    site.rtus[501].report(8, POINTS[8], cause=iec.DataResCause.PERIODIC)
    assert site.master.expect_data(501, 8, iec.DataResCause.PERIODIC).data == POINTS[8]


@pytest.mark.parametrize("timed", [False, True], ids=["untimed", "timed"])
def test_commands_of_each_type_reach_only_their_outstation(site, timed):
    station, ioa = max(site.rtus), 5000 + timed
    for command in COMMANDS:
        time = iec.time_from_datetime(datetime.now(UTC)) if timed else None
        assert site.master.command(station, ioa, command, time)
    for address, rtu in site.rtus.items():
        commands = [m.command for m in rtu.received if getattr(m, "io_address", 0) == ioa]
        assert commands == (COMMANDS if address == station else [])


def test_a_select_is_followed_by_its_execute(site):
    steps = [iec.DoubleCommand(iec.DoubleValue.ON, select, 0) for select in (True, False)]
    for step in steps:
        assert site.master.command(501, 6000, step)
    received = site.rtus[501].received
    assert [m.command for m in received if getattr(m, "io_address", 0) == 6000] == steps
