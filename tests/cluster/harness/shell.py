"""A session, driven through `unknot shell`."""

import os
import select
import signal
import subprocess
import tempfile

from .processes import BUILD, PATIENCE, assert_no_report, environment


class Reply(str):
    """A reply's line."""

    @property
    def outcome(self):
        return self.split(" ", 1)[0]

    @property
    def tokens(self):
        """By key, for keys without spaces."""
        assert self.outcome == "granted", self
        pairs = (word.rpartition("=") for word in self.split(" ")[1:])
        return {key: int(token) for key, _, token in pairs}

    @property
    def token(self):
        (token,) = self.tokens.values()
        return token


class Shell:
    """`prefix` is a command that execs the shell, such as a proxy's `only_route`."""

    def __init__(self, servers, *flags, env=None, prefix=(), build=BUILD):
        self._errors = tempfile.TemporaryFile()
        self._unread = b""
        self.pending = 0
        self.process = subprocess.Popen([*prefix, build / "bin/unknot", "shell", *flags], bufsize=0,
                                        env=environment(servers, **env or {}), stderr=self._errors,
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.pid = self.process.pid

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if failure or self.pending:
            self.kill()
        self.close()

    def errors(self):
        return os.pread(self._errors.fileno(), 1 << 20, 0).decode(errors="replace")

    def send(self, line):
        """Does not wait for the reply."""
        self.process.stdin.write((line if isinstance(line, bytes) else line.encode()) + b"\n")
        self.pending += 1

    def has_reply(self, timeout=0):
        while b"\n" not in self._unread:
            if not select.select([self.process.stdout], [], [], timeout)[0]:
                return False
            more = self.process.stdout.read(1 << 16)
            assert more, f"the shell has ended: {self.errors()}"
            self._unread += more
        return True

    def poll(self, timeout=0):
        """The next reply, or None if there is none within `timeout` seconds."""
        if not self.has_reply(timeout):
            return None
        line, self._unread = self._unread.split(b"\n", 1)
        self.pending -= 1
        return Reply(line.decode(errors="surrogateescape"))

    def reply(self, outcome=None, timeout=PATIENCE):
        """The next reply, whose first word must be `outcome` if that is given."""
        reply = self.poll(timeout)
        assert reply is not None, f"no reply; expected {outcome or 'one'}"
        assert outcome in (None, reply.outcome), reply
        return reply

    def ask(self, line, outcome=None):
        self.send(line)
        return self.reply(outcome)

    def do(self, line):
        """A command that must succeed."""
        return self.ask(line, "granted" if line.startswith("lock") else "ok")

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def close(self):
        """Ends the input. Unless it was killed, the shell must then exit with 0."""
        if self._errors.closed:
            return
        with self._errors, self.process.stdout:
            ended = self.process.returncode is not None
            self.resume()
            self.process.stdin.close()
            try:
                status = self.process.wait(PATIENCE)
            finally:
                self.kill()
            assert_no_report(self.errors())
            assert ended or status == 0, self.errors()
