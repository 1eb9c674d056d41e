"""The real binary, as a process."""

import json
import os
import re
import subprocess
from pathlib import Path

from peers.waiting import PATIENCE, wait_for


class Gateway:
    def __init__(self, folder: Path, stations: list[dict], lines: dict | None = None) -> None:
        masters = [{"name": "centre", "allow": ["127.0.0.1"]}]
        config = {
            "version": 1,
            "state_dir": "state",
            "iec104": {"listen": "127.0.0.1:0", "masters": masters},
            "stations": stations,
        } | ({"lines": lines} if lines else {})
        file, self._log = folder / "gateway.yaml", folder / "stderr.log"
        # JSON is YAML.
        file.write_text(json.dumps(config, indent=1))
        with self._log.open("w") as log:
            command = [os.environ["GW104"], "run", "--config", str(file)]
            self._process = subprocess.Popen(command, stderr=log)

    @property
    def port(self) -> int:
        """Waits until the gateway listens."""

        def listening() -> re.Match | None:
            assert self._process.poll() is None, self._log.read_text()
            return re.search(r"listening on 127\.0\.0\.1:(\d+)\D", self._log.read_text())

        return int(wait_for(listening, "the gateway to listen")[1])

    def close(self) -> None:
        self._process.terminate()
        try:
            status = self._process.wait(PATIENCE)
        finally:
            self._process.kill()
            # pytest shows this when a test fails.
            print(self._log.read_text())
        assert status == 0
