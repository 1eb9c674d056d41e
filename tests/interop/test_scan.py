"""`gw104 scan` against hat-drivers outstations."""

import os
import subprocess

import pytest
from hat.drivers import iec101 as iec

from peers import sites
from peers.cable import BAUD
from peers.hat_stack import GOOD, GOOD_STATE, Line, Outstation

POINTS = {
    1: iec.SingleData(iec.SingleValue.ON, GOOD_STATE),
    2: iec.DoubleData(iec.DoubleValue.ON, GOOD_STATE),
    200: iec.FloatingData(iec.FloatingValue(49.5), GOOD),
}
LINES = {
    "bus": (False, sites.USUAL, [1, 4]),
    "wide-bus": (False, sites.WIDE, [2, 0x0168]),
    "narrow-bus": (False, sites.USUAL | {"ioa_size": 1}, [3]),
    "balanced": (True, sites.USUAL | {"common_address_size": 2}, [77]),
    "balanced-without-address": (True, sites.WIDE | {"link_address_size": 0}, [0]),
}


@pytest.mark.parametrize("name", LINES)
def test_scan_identifies_the_outstations(name, keep, tmp_path):
    balanced, sizes, addresses = LINES[name]
    line = keep(Line(balanced, sizes, {address: Outstation(POINTS) for address in addresses}))
    command = [os.environ["GW104"], "scan", "--port", line.settings["port"], "--baud", str(BAUD)]
    command += ["--link-addresses", "1-5,360", "--response-timeout", "300ms"]
    found = subprocess.run(
        command, stdout=subprocess.PIPE, text=True, timeout=90, check=True
    ).stdout

    for key, value in (sizes | {"protocol": line.settings["protocol"]}).items():
        assert f"    {key}: {value}\n" in found
    assert found.count("# 3 points") == found.count("- name: station") == len(addresses)
    assert all(f"link_address: {address}\n" in found for address in addresses if address)
    file = tmp_path / "found.yaml"
    file.write_text(found)
    subprocess.run([os.environ["GW104"], "check", "--config", file], check=True)
