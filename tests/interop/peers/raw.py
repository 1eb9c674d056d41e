"""An outstation and a master that send any octets, and keep the gateway's frames for tshark."""

import contextlib
import socket
import struct
import threading
from collections import deque
from typing import BinaryIO

from peers.waiting import Inbox


class RawOutstation:
    """Link address 1 on an unbalanced line behind a terminal server. It has no points."""

    def __init__(self, sizes: dict[str, int]) -> None:
        self.sizes = sizes
        # Each ASDU from the gateway, with its frame.
        self.received = Inbox()
        self._queue: deque[bytes] = deque()
        self._listener = socket.create_server(("127.0.0.1", 0))
        port = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.settings = sizes | {"port": port, "protocol": "iec101-unbalanced"}
        threading.Thread(target=self._serve, daemon=True).start()

    def send(self, type_id: int, cause: int, ioa: int, body: bytes, count: int = 1) -> None:
        """Queues an ASDU from common address 1."""
        fields = [(cause, "cot_size"), (1, "common_address_size"), (ioa, "ioa_size")]
        header = b"".join(value.to_bytes(self.sizes[size], "little") for value, size in fields)
        self._queue.append(bytes([type_id, count]) + header + body)

    def mirror(self, asdu: bytes, cause: int) -> None:
        self._queue.append(asdu[:2] + bytes([cause]) + asdu[3:])

    def _serve(self) -> None:
        with contextlib.suppress(OSError), self._listener.accept()[0] as connection:
            wire, last_request, reply = connection.makefile("rb"), b"", b""
            while request := self._read_frame(wire):
                if request != last_request:
                    last_request, reply = request, self._reply(request)
                connection.sendall(reply)

    def _read_frame(self, wire: BinaryIO) -> bytes:
        start = wire.read(2)
        if len(start) < 2:
            return b""
        rest = start[1] + 4 if start[0] == 0x68 else self.sizes["link_address_size"] + 2
        return start + wire.read(rest)

    def _reply(self, request: bytes) -> bytes:
        if request[0] == 0x68:
            asdu = request[5 + self.sizes["link_address_size"] : -2]
            self.received.append((asdu, request))
            if asdu[0] == 100 and asdu[-1] == 20:
                self.mirror(asdu, 7)
                self.mirror(asdu, 10)
            return self._frame(0)
        function = request[1] & 0x0F
        if function in (10, 11):
            return self._frame(8, self._queue.popleft()) if self._queue else self._frame(9)
        return self._frame(11 if function == 9 else 0)

    def _frame(self, function: int, asdu: bytes = b"") -> bytes:
        control = function | (0x20 if self._queue else 0)
        body = bytes([control]) + (1).to_bytes(self.sizes["link_address_size"], "little") + asdu
        start = bytes([0x68, len(body), len(body), 0x68]) if asdu else b"\x10"
        return start + body + bytes([sum(body) % 256, 0x16])

    def close(self) -> None:
        self._listener.close()


class RawMaster:
    def __init__(self, port: int) -> None:
        # Each ASDU from the gateway, with its APDU.
        self.received = Inbox()
        self._sent = 0
        self._writing = threading.Lock()
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._wire = self._socket.makefile("rb")
        self._socket.sendall(bytes.fromhex("68 04 07 00 00 00"))
        assert self._wire.read(6) == bytes.fromhex("68 04 0B 00 00 00")
        threading.Thread(target=self._receive, daemon=True).start()

    def send(self, type_id: int, cause: int, station: int, ioa: int, body: bytes) -> None:
        """Sends an ASDU from originator 9."""
        asdu = struct.pack("<BBBBH", type_id, 1, cause, 9, station) + ioa.to_bytes(3, "little")
        self._write(self._sent << 1, asdu + body)
        self._sent += 1

    def _write(self, control: int, asdu: bytes = b"") -> None:
        with self._writing:
            apci = struct.pack("<BBHH", 0x68, 4 + len(asdu), control, len(self.received) << 1)
            self._socket.sendall(apci + asdu)

    def _receive(self) -> None:
        with contextlib.suppress(OSError):
            while start := self._wire.read(2):
                apdu = start + self._wire.read(start[1])
                if apdu[2] & 1 == 0:
                    self.received.append((apdu[6:], apdu))
                    self._write(1)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()
