"""Private servers on loopback, each stopped when its `with` block ends."""

import contextlib
import dataclasses
import functools
import glob
import os
import pathlib
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

from relay import Relay
from tables import STRATEGIES

DISTANCE_SECONDS = 0.001


@dataclasses.dataclass
class Server:
    target: str
    address: str
    pid: int
    tls: str = ""

    def memory_bytes(self, field: str) -> int:
        status = pathlib.Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split(field + ":")[1].split()[0]) * 1024

    def cpu_seconds(self) -> float:
        return int(pathlib.Path(f"/proc/{self.pid}/schedstat").read_text().split()[0]) / 1e9


def free_port() -> int:
    with socket.socket() as trial:
        trial.bind(("127.0.0.1", 0))
        return int(trial.getsockname()[1])


@contextlib.contextmanager
def running(command: list[str], port: int, **options: Any) -> Iterator[int]:
    """Gives the pid once the port is open."""
    with tempfile.TemporaryFile() as log, \
            subprocess.Popen(command, stdout=log, stderr=log, **options) as process:
        try:
            for _ in range(600):
                with socket.socket() as trial:
                    if process.poll() is not None or trial.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.05)
            if process.poll() is not None:
                log.seek(0)
                raise SystemExit(f"{command[0]} did not start: {log.read().decode()}")
            yield process.pid
        finally:
            process.terminate()


@contextlib.contextmanager
def echo() -> Iterator[Server]:
    port = free_port()
    with running(["unknot", "bench", "--serve-echo", f"127.0.0.1:{port}"], port) as pid:
        yield Server("echo", f"127.0.0.1:{port}", pid)


@contextlib.contextmanager
def redis() -> Iterator[Server]:
    """With nothing written to disk."""
    port = free_port()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", "",
               "--appendonly", "no"]
    with running(command, port) as pid:
        yield Server("redis", f"127.0.0.1:{port}", pid)


@contextlib.contextmanager
def postgres() -> Iterator[Server]:
    """With no TLS, no JIT, no statistics, and no log line for a deadlock."""
    initdb = max(glob.glob("/usr/lib/postgresql/*/bin/initdb") or [shutil.which("initdb") or ""])
    if not initdb:
        raise SystemExit("PostgreSQL's initdb is not installed")
    programs = os.path.dirname(initdb)
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        options: dict[str, Any] = {"cwd": folder}
        if os.geteuid() == 0:
            options["user"] = "postgres"
            shutil.chown(folder, "postgres")
        subprocess.run([initdb, "--no-sync", "--auth=trust", "--username=bench", "data"],
                       check=True, stdout=subprocess.DEVNULL, **options)
        settings = [f"port={port}", "listen_addresses=127.0.0.1", "unix_socket_directories=",
                    "max_connections=1100", "ssl=off", "jit=off", "autovacuum=off",
                    "track_activities=off", "track_counts=off", "update_process_title=off",
                    "log_min_messages=fatal", "log_min_error_statement=fatal"]
        command = [os.path.join(programs, "postgres"), "-D", "data",
                   *(f"--{setting}" for setting in settings)]
        with running(command, port, **options) as pid:
            ready = [os.path.join(programs, "pg_isready"), "-q", "-h", "127.0.0.1"]
            for _ in range(600):
                if subprocess.run([*ready, "-p", str(port)]).returncode == 0:
                    break
                time.sleep(0.05)
            yield Server("postgres", f"host=127.0.0.1 port={port} user=bench dbname=postgres", pid)


@contextlib.contextmanager
def hasty_postgres() -> Iterator[Server]:
    with postgres() as server:
        server.address += " options=-cdeadlock_timeout=1ms"
        yield server


@contextlib.contextmanager
def unknot(sites: int, *flags: str) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as folder:
        started = subprocess.run(["unknot", "cluster", "up", "--dir", folder, "--sites", str(sites),
                                  *flags], capture_output=True, text=True)
        if started.returncode != 0:
            raise SystemExit(started.stderr)
        try:
            pid = int(pathlib.Path(folder, "s1.pid").read_text().split()[0])
            yield Server("unknot", started.stdout.strip().partition("=")[2], pid)
        finally:
            subprocess.run(["unknot", "cluster", "down", "--dir", folder], capture_output=True)


@contextlib.contextmanager
def unknot_with_tls(sites: int) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["unknot", "certs", "--dir", folder], check=True, capture_output=True)
        with unknot(sites, "--set", f"tls={folder}") as server:
            yield dataclasses.replace(server, tls=folder)


@contextlib.contextmanager
def distant_echo() -> Iterator[Server]:
    relay = Relay(DISTANCE_SECONDS)
    with echo() as server:
        port = relay.lead_to(int(server.address.partition(":")[2]))
        with relay.running():
            yield dataclasses.replace(server, address=f"127.0.0.1:{port}")


@contextlib.contextmanager
def distant_unknot(sites: int) -> Iterator[Server]:
    """Each site is as far from the other sites as from the clients."""
    relay = Relay(DISTANCE_SECONDS)
    ports = {f"s{number + 1}": free_port() for number in range(sites)}
    addresses = {site: f"127.0.0.1:{relay.lead_to(port)}" for site, port in ports.items()}
    with tempfile.TemporaryDirectory() as folder, relay.running(), contextlib.ExitStack() as stack:
        file = pathlib.Path(folder, "cluster.conf")
        file.write_text("[cluster]\n" + "".join(
            f"[site {site}]\nlisten = 127.0.0.1:{port}\nadvertise = {addresses[site]}\n"
            for site, port in ports.items()))
        for site, port in ports.items():
            command = ["unknotd", "--config", str(file), "--site", site]
            pid = stack.enter_context(running(command, port))
        server = Server("unknot", ",".join(addresses.values()), pid)
        # So many keys need every site, which is therefore ready once they are granted.
        subprocess.run(["unknot", "run", "--servers", server.address, "-w", "30",
                        *map(str, range(100)), "--", "true"], check=True)
        yield server


STARTERS: dict[str, Callable[[], contextlib.AbstractContextManager[Server]]] = {
    "1 site": functools.partial(unknot, 1),
    "3 sites": functools.partial(unknot, 3),
    "3 sites with TLS": functools.partial(unknot_with_tls, 3),
    "3 sites without pacing": functools.partial(unknot, 3, "--set", "pacing=off"),
    **{f"3 sites under {name}": functools.partial(unknot, 3, "--strategy", name)
       for name in STRATEGIES},
    "3 sites on etcd": functools.partial(unknot, 3, "--etcd"),
    "3 distant sites": functools.partial(distant_unknot, 3),
    "Echo": echo,
    "Distant echo": distant_echo,
    "Redis": redis,
    "PostgreSQL": postgres,
    "PostgreSQL at 1 ms": hasty_postgres,
}
