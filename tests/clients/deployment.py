"""Servers set up as in production: TLS only, client certificates required, and the default user off."""

import contextlib
import os
import socket
import subprocess
import tempfile
import unittest
from collections.abc import Callable
from pathlib import Path
from typing import Any

import redis  # type: ignore[import-not-found]
from harness import wait_for
from redis.backoff import NoBackoff  # type: ignore[import-not-found]
from redis.retry import Retry  # type: ignore[import-not-found]

BINARY = os.environ["AOFD_BINARY"]
HOST = "127.0.0.1"
# Only a hang takes this long.
PATIENCE = 60


def password(user: str) -> str:
    return f"secret-of-{user}"


def user_line(user: str, rights: str) -> str:
    return f"user {user} on >{password(user)} {rights}"


USERS = [
    "user default off",
    user_line("admin", "~* &* +@all"),
    user_line("app", "~app:* %R~shared:* &app:* +@all -@dangerous"),
]


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def certify(folder: Path, name: str, *extensions: str, issuer: str | None = None) -> None:
    """Writes NAME.key and an X.509 v3 NAME.crt, which is self-signed if there is no issuer."""
    command = ["openssl", "req", "-x509", "-days", "2", "-subj", f"/CN={name}", "-config", os.devnull]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc"]
    command += ["-keyout", f"{name}.key", "-out", f"{name}.crt"]
    if issuer:
        command += ["-CA", f"{issuer}.crt", "-CAkey", f"{issuer}.key"]
    for extension in extensions:
        command += ["-addext", extension]
    made = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE)
    if made.returncode != 0:
        raise RuntimeError(f"openssl made no {name}.crt: {made.stderr}")


class Deployment(unittest.TestCase):
    """Each test has its own folder, certificates and processes."""

    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.make_authority("ca")
        # A replica and a Sentinel show their one certificate at both ends of a connection.
        self.make_certificate("server", "ca", "serverAuth,clientAuth")
        self.make_certificate("client", "ca", "clientAuth")

    def make_authority(self, name: str) -> None:
        certify(self.folder, name, "basicConstraints=critical,CA:TRUE", "keyUsage=critical,keyCertSign")

    def make_certificate(self, name: str, issuer: str, uses: str) -> None:
        extensions = ["basicConstraints=CA:FALSE", f"extendedKeyUsage={uses}", f"subjectAltName=IP:{HOST}"]
        certify(self.folder, name, *extensions, issuer=issuer)

    def options(self, user: str) -> dict[str, Any]:
        """What redis-py needs to connect as this user."""
        return {
            "username": user,
            "password": password(user),
            "ssl": True,
            "ssl_check_hostname": True,
            "ssl_ca_certs": str(self.folder / "ca.crt"),
            "ssl_certfile": str(self.folder / "client.crt"),
            "ssl_keyfile": str(self.folder / "client.key"),
            "protocol": 2,
            "decode_responses": True,
            "retry": Retry(NoBackoff(), 0),
            "socket_timeout": PATIENCE,
        }

    def connect(self, port: int, user: str, **options: Any) -> Any:
        return self.enterContext(redis.Redis(HOST, port, **self.options(user) | options))

    def config(self, port: int) -> Path:
        return self.folder / str(port) / "conf"

    def log(self, port: int) -> str:
        return (self.folder / f"{port}.log").read_text(errors="replace")

    def wait(self, what: str, condition: Callable[[], object]) -> None:
        last_error: Exception | None = None

        def holds() -> object:
            nonlocal last_error
            try:
                return condition()
            except (redis.RedisError, OSError) as error:
                last_error = error
                return False

        if not wait_for(holds, PATIENCE, 0.02):
            logs = "".join(f"\n{log.name}:\n{log.read_text()[-1500:]}" for log in self.folder.glob("*.log"))
            self.fail(f"gave up waiting until {what}; the last error was {last_error!r}{logs}")

    def spawn(self, port: int, *command: str | Path) -> subprocess.Popen[bytes]:
        with (self.folder / f"{port}.log").open("ab") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder)
        self.addCleanup(self.kill, process)
        return process

    def start(self, program: str, port: int, *lines: str) -> subprocess.Popen[bytes]:
        """A second start on a port reads the config file as the first left it."""
        config = self.config(port)
        if not config.exists():
            config.parent.mkdir()
            common = [
                f"bind {HOST}",
                f"dir {config.parent}",
                "port 0",
                f"tls-port {port}",
                f"tls-cert-file {self.folder}/server.crt",
                f"tls-key-file {self.folder}/server.key",
                f"tls-ca-cert-file {self.folder}/ca.crt",
                "tls-replication yes",
            ]
            config.write_text("\n".join([*common, *lines, ""]))
        process = self.spawn(port, program, config)
        admin = self.connect(port, "admin")
        self.wait(f"port {port} answers", lambda: process.poll() is not None or admin.ping())
        self.assertIsNone(process.poll(), self.log(port))
        return process

    def start_server(self, port: int, *lines: str) -> subprocess.Popen[bytes]:
        return self.start(BINARY, port, "appendonly yes", *USERS, *lines)

    @staticmethod
    def kill(process: subprocess.Popen[bytes]) -> None:
        process.kill()
        process.wait()
