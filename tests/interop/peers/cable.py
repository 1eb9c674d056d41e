"""A null-modem cable between two pseudo-terminals."""

import os
import select
import threading
import time
import tty

BAUD = 38400
BITS_PER_CHARACTER = 11
FIFO = 16


class Cable:
    """Octets take their wire time, which a pseudo-terminal alone does not give them."""

    def __init__(self, baud: int = BAUD, taps: int = 0) -> None:
        """One tap hears both directions. Of two, the first hears the `gateway_port`."""
        self._baud = baud
        (near, near_port), (far, far_port) = os.openpty(), os.openpty()
        tty.setraw(near_port)
        tty.setraw(far_port)
        self.gateway_port, self.peer_port = os.ttyname(near_port), os.ttyname(far_port)
        self._descriptors = [near, near_port, far, far_port]
        self._other_end = {near: far, far: near}
        pairs = [os.openpty() for _ in range(taps)]
        for tap, port in pairs:
            tty.setraw(port)
            os.set_blocking(tap, False)
            self._descriptors += [tap, port]
        self.tap_ports = [os.ttyname(port) for _, port in pairs]
        self._tap_of = {near: pairs[0][0], far: pairs[-1][0]} if pairs else {}
        # Where one wire has both directions, a frame ends before the other end begins.
        self._piece = 4096 if taps == 1 else FIFO
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def _carry(self) -> None:
        while not self._closing.is_set():
            for end in select.select(list(self._other_end), [], [], 0.02)[0]:
                octets = os.read(end, self._piece)
                time.sleep(len(octets) * BITS_PER_CHARACTER / self._baud)
                if end in self._tap_of:
                    os.write(self._tap_of[end], octets)
                os.write(self._other_end[end], octets)

    def has_a_tap_sent(self) -> bool:
        return bool(select.select(list(self._tap_of.values()), [], [], 0)[0])

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for descriptor in self._descriptors:
            os.close(descriptor)
