"""What the drills break: a PostgreSQL cluster and a small disk, both their own."""

import errno
import os
import secrets
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


class MissingError(Exception):
    """This machine lacks what a drill needs."""


class Cluster:
    """On the loopback address, in `folder`, which must not exist yet."""

    def __init__(self, folder: Path) -> None:
        found = Path("/usr/lib/postgresql").glob("*/bin/initdb")
        newest = max(found, key=lambda path: float(path.parts[-3]), default=None)
        if newest is None:
            raise MissingError("PostgreSQL is not installed under /usr/lib/postgresql")
        self._programs, self._folder = newest.parent, folder
        self._user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
        password = secrets.token_hex()
        folder.mkdir(0o700)
        (folder / "password").write_text(password)
        if self._user:
            subprocess.run(["chown", "-R", self._user, folder], check=True)
        self._run(
            "initdb --pgdata data --username obligor --pwfile password --auth scram-sha-256 "
            "--encoding UTF8 --no-locale --no-sync --wal-segsize 1"
        )
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        with (folder / "data/postgresql.conf").open("a") as file:
            file.write(f"listen_addresses = '127.0.0.1'\nport = {port}\n")
            file.write("unix_socket_directories = ''\n")
        self.url = f"postgresql://obligor:{password}@127.0.0.1:{port}/postgres"
        self.start()

    def _run(self, line: str, *, check: bool = True) -> bool:
        program, *arguments = line.split()
        ended = subprocess.run(
            [self._programs / program, *arguments],
            cwd=self._folder,
            user=self._user,
            capture_output=True,
            text=True,
        )
        assert not (check and ended.returncode), ended.stderr
        return not ended.returncode

    def is_running(self) -> bool:
        return self._run("pg_ctl status --pgdata data", check=False)

    def start(self) -> None:
        self._run("pg_ctl start --pgdata data --log log --timeout 300")

    def stop(self, mode: str = "immediate") -> None:
        """`fast` is an orderly stop, and `immediate` a crash."""
        self._run(f"pg_ctl stop --pgdata data --mode {mode} --timeout 300", check=False)

    def close(self) -> None:
        self.stop()


class SmallDisk:
    """A filesystem in memory, mounted on `folder`. Mounting needs root."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        options = ["-t", "tmpfs", "-o", "size=400m,mode=711"]
        mounted = subprocess.run(["mount", *options, "drill", folder], capture_output=True)
        if mounted.returncode:
            raise MissingError("this user may not mount a small filesystem")

    @contextmanager
    def full(self) -> Iterator[None]:
        assert self._folder.is_mount()
        ballast = self._folder / "ballast"
        with ballast.open("wb", buffering=0) as file:
            for size in (1 << 20, 1 << 12):
                try:
                    while True:
                        file.write(bytes(size))
                except OSError as error:
                    if error.errno != errno.ENOSPC:
                        raise
        try:
            yield
        finally:
            with suppress(FileNotFoundError):
                ballast.unlink()

    def close(self) -> None:
        subprocess.run(["umount", "--lazy", self._folder], check=True)
