#!/usr/bin/env python3
"""Measures what one event costs the flash, for each `sync` setting and rate of events.

Each case runs a gateway on an ext4 image of its own, between one outstation and one master that
acknowledges at once. Needs root (for the loop devices), mkfs.ext4 and strace.
"""

import argparse
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests/interop"))

from peers.raw import RawMaster, RawOutstation

SIZES = {"link_address_size": 1, "cot_size": 1, "common_address_size": 1, "ioa_size": 2}
SINGLE_WITH_TIME, SPONTANEOUS = 30, 3
TIME_TAG = bytes.fromhex("39 30 22 0C 0F 06 18")
WRITES = ("write", "writev", "pwrite64", "pwritev")
SYNCS = ("fsync", "fdatasync")
# Long enough for the gateway and ext4 to write what they have put off.
SETTLING_SECONDS = 7


@dataclass
class Totals:
    written: int
    syncs: int
    device: int


def run(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting until {what}")
        time.sleep(0.05)


@contextmanager
def ext4_image(folder: Path) -> Iterator[Path]:
    image, disk = folder / "image", folder / "disk"
    disk.mkdir()
    # Lazy initialisation would go on writing during the measurement.
    eager = "lazy_itable_init=0,lazy_journal_init=0"
    run("mkfs.ext4", "-q", "-T", "default", "-b", "4096", "-E", eager, image, "256M")
    run("mount", "-o", "loop", image, disk)
    try:
        yield disk
    finally:
        run("umount", disk)


@contextmanager
def traced_gateway(binary: Path, folder: Path, config: object) -> Iterator[int]:
    """Gives the port that the gateway listens on."""
    file, log = folder / "gateway.yaml", folder / "log"
    file.write_text(json.dumps(config))
    calls = ",".join(WRITES + SYNCS)
    strace = ["strace", "-ff", "-y", "-s0", "--seccomp-bpf", "-e", calls, "-o", f"{folder}/trace"]
    with log.open("w") as stderr:
        command = [*strace, str(binary), "run", "--config", str(file)]
        process = subprocess.Popen(command, stderr=stderr, process_group=0)
    try:
        wait_until("it starts", lambda: "listening" in log.read_text() or process.poll())
        if not (found := re.search(r"listening on 127\.0\.0\.1:(\d+)", log.read_text())):
            raise SystemExit(log.read_text())
        yield int(found[1])
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGTERM)
        process.wait()


def settled_totals(folder: Path, disk: Path) -> Totals:
    time.sleep(SETTLING_SECONDS)
    run("sync", "--file-system", disk)
    traces = "".join(trace.read_text() for trace in folder.glob("trace.*"))
    calls = re.findall(rf"^(\w+)\(\d+<{re.escape(str(disk))}.* = (\d+)$", traces, re.MULTILINE)
    device = disk.stat().st_dev
    statistics = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat").read_text()
    return Totals(
        written=sum(int(result) for name, result in calls if name in WRITES),
        syncs=sum(name in SYNCS for name, _ in calls),
        device=512 * int(statistics.split()[6]),
    )


def configuration(disk: Path, outstation: RawOutstation, sync: str) -> object:
    source = {"line": "bus", "link_address": 1}
    return {
        "version": 1,
        "state_dir": str(disk / "state"),
        "iec104": {"listen": "127.0.0.1:0", "masters": [{"name": "a", "allow": ["127.0.0.1"]}]},
        "journal": {"sync": sync},
        "lines": {"bus": outstation.settings | {"baud": 115200}},
        "stations": [{"name": "rtu", "common_address": 1, "iec101": source}],
    }


def send_events(outstation: RawOutstation, master: RawMaster, count: int, rate: float) -> None:
    def arrived() -> int:
        return sum(asdu[1] for asdu, _ in list(master.received) if asdu[0] == SINGLE_WITH_TIME)

    expected, start = arrived() + count, time.monotonic()
    for number in range(count):
        time.sleep(max(0, start + number / rate - time.monotonic()))
        outstation.send(SINGLE_WITH_TIME, SPONTANEOUS, 1, bytes([number % 2]) + TIME_TAG)
    wait_until("every event has arrived", lambda: arrived() >= expected)


def measure(binary: Path, sync: str, rate: float, seconds: float) -> str:
    events = max(1, round(rate * seconds))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        with (
            ext4_image(folder) as disk,
            closing(RawOutstation(SIZES)) as outstation,
            traced_gateway(binary, folder, configuration(disk, outstation, sync)) as port,
            closing(RawMaster(port)) as master,
        ):
            # What is written only once, for a new journal and a new point, is left out.
            send_events(outstation, master, 1, rate)
            before = settled_totals(folder, disk)
            send_events(outstation, master, events, rate)
            after = settled_totals(folder, disk)
    device = (after.device - before.device) / events
    return (
        f"| `{sync}` | {rate:g} | {(after.written - before.written) / events:.0f} "
        f"| {(after.syncs - before.syncs) / events:.2f} | {device:,.0f} "
        f"| {device * rate * 86400 / 1e9:.2f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="as in target/debug/gw104")
    parser.add_argument("--sync", nargs="+", default=["always", "1s"])
    parser.add_argument("--rates", nargs="+", type=float, default=[1, 10, 100], help="events/s")
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    if os.geteuid() != 0:
        parser.error("mounting the images needs root")
    if min(arguments.rates) <= 0:
        parser.error("each rate must be above 0")

    cases = [(sync, rate) for sync in arguments.sync for rate in arguments.rates]
    with ThreadPoolExecutor(len(cases)) as pool:
        rows = [pool.submit(measure, arguments.binary, *case, arguments.seconds) for case in cases]
    print("| `sync` | Events/s | Bytes to `write` | Syncs | Bytes to the device | GB a day |")
    print("|---|--:|--:|--:|--:|--:|")
    for row in rows:
        print(row.result())


if __name__ == "__main__":
    main()
