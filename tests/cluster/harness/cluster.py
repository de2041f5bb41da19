"""Clusters of real daemons on loopback."""

import contextlib
import json
import pathlib
import shutil
import signal
import subprocess
import tempfile

from .processes import (BUILD, PATIENCE, assert_no_report, environment, free_port, http_get,
                        unknot, wait_until)


class Site:
    """One unknotd. It owns the keys that start with its name and a slash: "s2/x"."""

    def __init__(self, cluster, name, settings):
        self.cluster = cluster
        self.name = name
        self.settings = {"listen": f"127.0.0.1:{free_port()}", "http": f"127.0.0.1:{free_port()}",
                         "owns": f"{name}/", **settings}
        self.address = self.servers = self.settings["listen"]
        self.http = self.settings["http"]
        self.log_path = cluster.folder / f"{name}.log"
        self.state_path = cluster.folder / f"{name}.state"  # unless `state_dir` is set
        self.build = cluster.build
        self.process = None

    @property
    def pid(self):
        return self.process.pid

    def start(self, wait=True, env=None, prefix=(), config=None, **options):
        """`prefix` is a command that execs the daemon; `options` go to Popen."""
        assert not self.process, f"{self.name} is running"
        command = [*prefix, self.build / "bin/unknotd", "--config", config or self.cluster.config,
                   "--site", self.name]
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(command, env=environment(**env or {}), stdout=log,
                                            stderr=log, stdin=subprocess.DEVNULL, **options)
        if wait:
            wait_until(self.health, f"{self.name} to grant")

    def wait_listening(self):
        """Until it answers, whether or not it can grant."""
        wait_until(lambda: self.get("/health")[0], f"{self.name} to listen")

    def wait_exit(self):
        """For a daemon that should end by itself. Returns its status."""
        process, self.process = self.process, None
        try:
            return process.wait(PATIENCE)
        finally:
            process.kill()
            assert_no_report(self.log())

    def stop(self):
        """SIGTERM, which must end it cleanly."""
        self.resume()  # First: a SIGCONT during LeakSanitizer's check at exit hangs it.
        self.process.terminate()
        assert self.wait_exit() == 0, self.log()[-3000:]

    def kill(self):
        self.process.kill()
        assert self.wait_exit() == -signal.SIGKILL, self.log()[-3000:]

    def restart(self, clean=False, **options):
        (self.stop if clean else self.kill)()
        self.start(**options)

    def reload(self):
        """SIGHUP. Returns once the site has taken its files, or refused them."""
        reloads = self.metric("unknot_reloads_total")
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.metric("unknot_reloads_total") > reloads, "a reload")

    def pause(self):
        """Returns once it has stopped, which is a moment after the signal."""
        self.process.send_signal(signal.SIGSTOP)
        stat = pathlib.Path(f"/proc/{self.pid}/stat")
        wait_until(lambda: stat.read_text().rpartition(")")[2].split()[0] == "T", "a pause")

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def log(self):
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def get(self, path):
        return http_get(self.http, path)

    def health(self):
        """The body of /health if the site can grant, else None."""
        assert self.process.poll() is None, f"{self.name} has ended: {self.log()[-3000:]}"
        status, body = self.get("/health")
        return json.loads(body) if status == 200 else None

    def is_ready(self):
        """It can grant, and has a link to every other site."""
        health = self.health()
        return bool(health) and not health["unlinked"]

    def metric(self, name):
        """The sum over all labels, or the one series if `name` has labels."""
        status, body = self.get("/metrics")
        assert status == 200, body
        series = (line.rsplit(" ", 1) for line in body.splitlines() if line.startswith(name))
        values = [float(value) for full, value in series if name in (full, full.split("{")[0])]
        assert values, f"no metric {name}"
        return sum(values)


class Cluster:
    """Sites s1, s2... as cluster[0], cluster[1]..., or as cluster["s1"].

    `settings` are [cluster] keys. `site_settings` maps a site's name to its own keys, where None
    leaves one out. A site's daemon comes from its `build`, which starts as the cluster's.
    On leaving a `with`, every daemon must stop cleanly with no sanitizer report.
    """

    living = []

    def __init__(self, sites=3, start=True, site_settings=None, build=BUILD, **settings):
        self.build = build
        self.folder = pathlib.Path(tempfile.mkdtemp(prefix="unknot-"))
        self.config = self.folder / "cluster.conf"
        self.settings = settings
        self.sites = []
        for number in range(1, sites + 1):
            self.add_site(**(site_settings or {}).get(f"s{number}", {}))
        Cluster.living.append(self)
        if start:
            with contextlib.ExitStack() as on_failure:
                on_failure.callback(self.close)
                self.start()
                on_failure.pop_all()

    def __getitem__(self, which):
        if isinstance(which, str):
            return {site.name: site for site in self.sites}[which]
        return self.sites[which]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    @property
    def servers(self):
        return ",".join(site.address for site in self.sites)

    @property
    def running(self):
        return [site for site in self.sites if site.process]

    def add_site(self, **settings):
        """Adds it to the file, but does not start it."""
        self.sites.append(Site(self, f"s{len(self.sites) + 1}", settings))
        self.write_config()
        return self.sites[-1]

    def write_config(self):
        sections = {"cluster": self.settings}
        sections.update({f"site {site.name}": site.settings for site in self.sites})
        lines = []
        for title, settings in sections.items():
            lines.append(f"[{title}]")
            lines += [f"{key} = {value}" for key, value in settings.items() if value is not None]
        self.config.write_text("\n".join(lines) + "\n")

    def start(self, **options):
        """Starts the sites that are not running, and waits until all are ready."""
        for site in self.sites:
            if not site.process:
                site.start(wait=False, **options)
        self.wait_ready()

    def wait_ready(self):
        for site in self.running:
            wait_until(site.is_ready, f"{site.name} to be ready")

    def close(self):
        with contextlib.ExitStack() as stack:
            stack.callback(shutil.rmtree, self.folder)
            stack.callback(Cluster.living.remove, self)
            for site in self.running:
                stack.callback(site.stop)

    def unknot(self, *words, **options):
        return unknot(*words, servers=self, **options)

    def report(self, *words, **options):
        """What a command says with --json."""
        return json.loads(self.unknot(*words, "--json", **options).stdout)

    def metric(self, name):
        return sum(site.metric(name) for site in self.running)

    @contextlib.contextmanager
    def one_more_waiter(self):
        """Ends once a request that was started within it has been queued."""
        waits = self.metric("unknot_waits_total")
        yield
        wait_until(lambda: self.metric("unknot_waits_total") > waits, "a request to be queued")

    def enqueue(self, shell, line):
        with self.one_more_waiter():
            shell.send(line)

    def waiters(self, key):
        """The pids in the key's queue, in order."""
        locks = [lock for lock in self.report("locks")["locks"] if lock["key"] == key]
        return [waiter["pid"] for lock in locks for waiter in lock["waiters"]]
