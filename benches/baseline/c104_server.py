"""The baseline for interrogation: c104_server.py PORT POINTS

Serves floats at IOAs 1..POINTS of common address 1, and prints `ready` when it listens.
"""

import signal
import sys

import c104  # type: ignore[import-not-found, import-untyped, unused-ignore]

# c104 writes the whole answer before it reads an acknowledgement, and drops what fits neither
# the window nor its short queue. So the window has to hold the whole answer.
LARGEST_WINDOW = 32767


def main() -> None:
    port, points = map(int, sys.argv[1:])
    server = c104.Server(ip="127.0.0.1", port=port)
    server.protocol_parameters.send_window_size = LARGEST_WINDOW
    station = server.add_station(common_address=1)
    assert station is not None
    for address in range(1, points + 1):
        station.add_point(io_address=address, type=c104.Type.M_ME_NC_1)
    server.start()
    print("ready", flush=True)
    signal.pause()


if __name__ == "__main__":
    main()
