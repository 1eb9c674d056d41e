"""101 masters for link address 1, which send and record ASDUs as octets."""

import functools
import subprocess
import threading
from pathlib import Path

from hat.drivers.iec60870 import link

from peers.cable import BAUD
from peers.waiting import PATIENCE, Inbox, run

HERE = Path(__file__).parent


class HatMaster:
    def __init__(self, port: str, balanced: bool) -> None:
        self.received = Inbox()
        run(self._open(port, balanced))

    async def _open(self, port: str, balanced: bool) -> None:
        if balanced:
            self._link = await link.create_balanced_link(port, link.AddressSize.ONE, baudrate=BAUD)
            self._connection = await self._link.open_connection(
                link.Direction.A_TO_B, 1, response_timeout=1, status_delay=0.2
            )
        else:
            self._link = await link.create_master_link(port, link.AddressSize.ONE, baudrate=BAUD)
            self._connection = await self._link.open_connection(
                1, response_timeout=1, poll_class1_delay=0.02, poll_class2_delay=0.05
            )
        self._connection.async_group.spawn(self._receive)

    async def _receive(self) -> None:
        while True:
            self.received.append(bytes(await self._connection.receive()))

    def send(self, asdu: bytes) -> None:
        run(self._connection.send(asdu))

    def close(self) -> None:
        run(self._link.async_close())


@functools.cache
def _lib60870_program() -> Path:
    """lib60870 is under the GPL, so what links it stays outside the tree."""
    install = HERE / "../../../benches/baseline/install"
    folder = Path(subprocess.check_output([install], text=True).strip())
    (library,) = folder.glob("c104-*/depends/lib60870/lib60870-C")
    includes = [f"-I{library / it}" for it in ("src/inc/api", "src/hal/inc", "src/common/inc")]
    program, source = folder / "lib60870_master", HERE / "lib60870_master.c"
    archives = list(folder.glob("lib60870-*.a"))
    subprocess.run(["gcc", *includes, "-o", program, source, *archives, "-pthread"], check=True)
    return program


class Lib60870Master:
    def __init__(self, port: str, balanced: bool) -> None:
        self.received = Inbox()
        self._is_up = threading.Event()
        command = [str(_lib60870_program()), port, "balanced" if balanced else "unbalanced"]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        threading.Thread(target=self._receive, daemon=True).start()
        assert self._is_up.wait(PATIENCE), "lib60870's link has not come up"

    def _receive(self) -> None:
        for line in self._process.stdout or []:
            if line == "up\n":
                self._is_up.set()
            else:
                self.received.append(bytes.fromhex(line))

    def send(self, asdu: bytes) -> None:
        print(asdu.hex(), file=self._process.stdin, flush=True)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
