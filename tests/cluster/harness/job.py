"""A shell script under `unknot run`."""

import contextlib
import os
import pathlib
import signal
import subprocess

from .processes import PATIENCE, assert_no_report, environment, is_alive, program


def default_signals():
    """A test run in the background inherits some as ignored."""
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


class Job:
    """`keys` may have flags among them. The script finds the command in $U."""

    def __init__(self, folder, servers, script, prefix=(), keys=("x",)):
        self.errors = folder / "errors"
        self.tree = []
        with self.errors.open("ab") as errors:
            self.process = subprocess.Popen(
                [*prefix, program("unknot"), "run", *keys, "--", "sh", "-c", script], cwd=folder,
                env=environment(servers, U=program("unknot")), stdin=subprocess.PIPE,
                stdout=subprocess.PIPE, stderr=errors, text=True, start_new_session=True,
                preexec_fn=default_signals)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.process.kill()
            for pid in filter(is_alive, self.tree):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        assert_no_report(self.errors.read_text())

    def await_ready(self):
        word, *pids = self.process.stdout.readline().split() or [self.errors.read_text()]
        assert word == "ready"
        self.tree = [int(pid) for pid in pids]
        return self

    @property
    def holder(self):
        """The command's parent."""
        return int(pathlib.Path(f"/proc/{self.tree[0]}/stat").read_text().split()[3])

    def proceed(self):
        """Answers the script's next `read`."""
        print(file=self.process.stdin, flush=True)

    def finish(self):
        self.process.stdin.close()
        return self.wait()

    def wait(self):
        return self.process.wait(PATIENCE)
