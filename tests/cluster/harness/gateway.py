"""`unknot gateway`, and callers of it."""

import contextlib
import http.client
import json
import os
import re
import select
import socket
import subprocess
import tempfile
import time

import jsonschema
import yaml

from .processes import (PATIENCE, ROOT, assert_no_report, environment, free_port, program,
                        wait_until)

OPENAPI = yaml.safe_load((ROOT / "docs/gateway.yaml").read_text())


def assert_as_described(path, code, body):
    route = re.sub(r"(?<=transactions/)\w+", "{id}", path)
    responses = OPENAPI["paths"][route]["post"]["responses"]
    response = responses.get(str(code), responses["default"])
    if "$ref" in response:
        response = OPENAPI["components"]["responses"][response["$ref"].rpartition("/")[2]]
    schema = response["content"]["application/json"]["schema"]
    jsonschema.Draft202012Validator({**schema, "components": OPENAPI["components"]}).validate(body)


class Answer(dict):
    """A body, with the HTTP `code` and the time at which its request was `sent`."""

    @property
    def deadline(self):
        return self.sent + self["valid_ms"] / 1000


class Caller:
    """One connection."""

    def __init__(self, address):
        self.http = http.client.HTTPConnection("localhost", timeout=PATIENCE)
        if address.startswith("unix:"):
            self.socket = socket.socket(socket.AF_UNIX)
            self.socket.connect(address.removeprefix("unix:"))
        else:
            self.socket = socket.create_connection(address.rsplit(":", 1))
        self.socket.settimeout(PATIENCE)
        self.http.sock = self.socket
        self.path = self.sent = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.hang_up()

    def send(self, path, **fields):
        self.path, self.sent = path, time.monotonic()
        self.http.request("POST", path, json.dumps(fields), {"Content-Type": "application/json"})
        return self

    def answer(self, status=None):
        response = self.http.getresponse()
        answer = Answer(json.loads(response.read()))
        answer.code, answer.sent = response.status, self.sent
        assert status in (None, answer["status"]), answer
        assert_as_described(self.path, answer.code, answer)
        return answer

    def has_answer(self):
        return bool(select.select([self.socket], [], [], 0)[0])

    def hang_up(self):
        self.http.close()


class Transaction:
    def __init__(self, gateway, **fields):
        self.gateway = gateway
        self.begun = gateway.post("/v1/transactions", "ok", **fields)
        self.id = self.begun["id"]

    def path(self, verb):
        return f"/v1/transactions/{self.id}/{verb}"

    def send(self, verb, **fields):
        """Returns the caller, to take the answer from."""
        return self.gateway.connect().send(self.path(verb), **fields)

    def ask(self, verb, status=None, **fields):
        return self.gateway.post(self.path(verb), status, **fields)

    def do(self, verb, **fields):
        """A request that must succeed."""
        return self.ask(verb, "granted" if verb == "lock" else "ok", **fields)


class Gateway:
    """On leaving a `with`, it must stop cleanly unless it has been ended before."""

    def __init__(self, servers, *flags, address=None, prefix=()):
        self.address = address or f"127.0.0.1:{free_port()}"
        self._callers = contextlib.ExitStack()
        self._log = tempfile.TemporaryFile()
        self.process = subprocess.Popen(
            [*prefix, program("unknot"), "gateway", "--listen", self.address, *map(str, flags)],
            env=environment(servers), stdin=subprocess.DEVNULL, stderr=self._log)
        wait_until(lambda: "listening" in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._log, self._callers:
            try:
                if self.process.returncode is None:
                    self.stop()
            finally:
                self.kill()
            assert_no_report(self.log())

    def log(self):
        return os.pread(self._log.fileno(), 1 << 20, 0).decode(errors="replace")

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE) == 0, self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def connect(self):
        return self._callers.enter_context(Caller(self.address))

    def post(self, path, status=None, **fields):
        with Caller(self.address) as caller:
            return caller.send(path, **fields).answer(status)

    def begin(self, **fields):
        return Transaction(self, **fields)
