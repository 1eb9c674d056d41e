"""The real binary, as a process."""

import json
import os
import re
import signal
import subprocess
from collections.abc import Callable
from pathlib import Path

from peers.waiting import PATIENCE, wait_for


class Gateway:
    def __init__(
        self,
        folder: Path,
        stations: list[dict],
        lines: dict | None = None,
        iec104: dict | None = None,
        web: dict | None = None,
        site: str = "",
        old_masters: list[dict] | None = None,
    ) -> None:
        masters = [{"name": "centre", "allow": ["127.0.0.1"]}]
        config = {
            "version": 1,
            "state_dir": "state",
            "iec104": iec104 or {"listen": "127.0.0.1:0", "masters": masters},
            "stations": stations,
        } | ({"lines": lines} if lines else {})
        if web:
            config["web"] = web
        if site:
            config["site"] = site
        if old_masters:
            config["old_masters"] = old_masters
        file, self._log = folder / "gateway.yaml", folder / "stderr.log"
        # JSON is YAML.
        file.write_text(json.dumps(config, indent=1))
        self._file, self._config = file, config
        self._start()

    def _start(self) -> None:
        with self._log.open("w") as log:
            command = [os.environ["GW104"], "run", "--config", str(self._file)]
            self._process = subprocess.Popen(command, stderr=log)

    def restart(self, edit: Callable[[str], str]) -> None:
        self.close()
        self._file.write_text(edit(self._file.read_text()))
        self._start()

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def log(self) -> str:
        return self._log.read_text()

    @property
    def port(self) -> int:
        """Waits until the gateway listens."""
        return int(self.expect_log(r"listening on 127\.0\.0\.1:(\d+)\D")[1])

    @property
    def tls_port(self) -> int:
        return int(self.expect_log(r"listening for TLS on 127\.0\.0\.1:(\d+)\D")[1])

    def expect_log(self, pattern: str) -> re.Match:
        def found() -> re.Match | None:
            assert self._process.poll() is None, self.log
            return re.search(pattern, self.log)

        return wait_for(found, f"the log to say {pattern}")

    def status(self) -> str:
        command = [os.environ["GW104"], "status", "--config", str(self._file)]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    def reload(self, iec104: dict | None = None) -> None:
        """Waits until the file has been taken or refused."""
        if iec104:
            self._file.write_text(json.dumps(self._config | {"iec104": iec104}))
        before = self.log.count("reloaded:")
        self._process.send_signal(signal.SIGHUP)
        wait_for(lambda: self.log.count("reloaded:") > before, "the reload")

    def close(self) -> None:
        self._process.terminate()
        try:
            status = self._process.wait(PATIENCE)
        finally:
            self._process.kill()
            # pytest shows this when a test fails.
            print(self._log.read_text())
        assert status == 0
