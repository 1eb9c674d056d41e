"""A CA made with the very commands of the manual."""

import re
import shlex
import ssl
import subprocess
from pathlib import Path

MANUAL = Path(__file__).parents[3] / "docs/guides/tls.md"
CREATE, REVOKE_SCADA = re.findall(r"```sh\n(.*?)```", MANUAL.read_text(), re.DOTALL)
LONG_AGO = "20200101000000Z", "20200102000000Z"


class Authority:
    """Starts with certificates for `gateway` and `scada`, and an empty `ca.crl`."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.run(CREATE)

    def run(self, script: str) -> None:
        subprocess.run(["sh", "-ec", f"umask 077\n{script}"], cwd=self.folder, check=True)

    def issue(
        self, name: str, extension: str = "keyUsage=digitalSignature", expired=False, key="ed25519"
    ) -> None:
        dates = "-startdate {} -enddate {}".format(*LONG_AGO) if expired else ""
        self.run(
            f"openssl req -newkey {key} -noenc -subj /CN={name} -keyout {name}.key"
            f" -out {name}.csr -addext {shlex.quote(extension)}\n"
            f"openssl ca -config ca.cnf -batch -notext -in {name}.csr -out {name}.pem {dates}"
        )

    def revoke_scada(self) -> None:
        self.run(REVOKE_SCADA)

    def let_list_expire(self) -> None:
        dates = "-crl_lastupdate {} -crl_nextupdate {}".format(*LONG_AGO)
        self.run(f"openssl ca -config ca.cnf -gencrl -out ca.crl {dates}")

    def client(self, name: str | None, version=ssl.TLSVersion.TLSv1_3) -> ssl.SSLContext:
        """Trusts this CA. `name` is a path from its folder, without the ending."""
        context = ssl.create_default_context(cafile=self.folder / "ca.pem")
        context.check_hostname = False
        context.minimum_version = context.maximum_version = version
        if name:
            context.load_cert_chain(self.folder / f"{name}.pem", self.folder / f"{name}.key")
        return context
