"""Sites, tellers and etcd members, each on a host of its own, and the faults that befall them."""

import collections
import signal
import subprocess
import time

from harness import PATIENCE, assert_no_report, environment, program, run, unknot, wait_until

ACCOUNTS = 16


class Process:
    def __init__(self, world, host, command, **variables):
        self.host, self.command = host, [*world.network.within(host), *map(str, command)]
        self.environment = environment(**variables)
        self.log = world.folder / f"{host}.log"
        self.child = None

    def start(self, output=None):
        with self.log.open("ab") as log:
            self.child = subprocess.Popen(self.command, env=self.environment, stderr=log,
                                          stdin=subprocess.PIPE, stdout=output or log)

    def kill(self):
        assert self.child.poll() is None, self.log.read_text()[-3000:]
        self.abandon()

    def abandon(self):
        self.child.kill()
        self.child.communicate()

    def ask_to_stop(self):
        self.child.terminate()

    def stop(self):
        self.ask_to_stop()
        self.child.communicate(timeout=PATIENCE)
        assert_no_report(self.log.read_text())
        assert self.child.returncode == 0, self.log.read_text()[-3000:]


class Site(Process):
    def start(self):
        """Returns once it handles signals."""
        before = self.log.read_text().count(" is listening ") if self.log.exists() else 0
        super().start()
        wait_until(lambda: self.log.read_text().count(" is listening ") > before, self.host)


class Teller(Process):
    def __init__(self, world, host):
        super().__init__(world, host, [program("teller"), world.folder / "store", ACCOUNTS, 0],
                         servers=world.servers, UNKNOT_TLS=world.folder / "tls")
        self.random = world.random
        self.history = world.folder / f"{host}.history"

    def start(self):
        self.command[-1] = str(self.random.getrandbits(63))
        with self.history.open("ab") as history:
            super().start(history)

    def kill(self):
        killed_us = time.clock_gettime_ns(time.CLOCK_BOOTTIME) // 1000
        super().kill()
        with self.history.open("a") as history:
            print("end", killed_us, "killed", file=history)

    def ask_to_stop(self):
        pass  # the end of its stdin does that

    def transfers(self):
        return self.history.read_text().count(" ok\n")


class World:
    def __init__(self, folder, network, random, sites, tellers, etcd_members, **settings):
        self.folder, self.network, self.random = folder, network, random
        self.cuts = []  # each a set of (from, to)
        self.etcd = self._make_etcd(etcd_members)
        self.sites = self._make_sites(sites, settings)
        for number in range(tellers):
            network.add_host(f"t{number + 1}")
        self.tellers = [Teller(self, f"t{number + 1}") for number in range(tellers)]
        self.processes = self.etcd + self.sites + self.tellers

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            if process.child and process.child.returncode is None:
                process.abandon()

    def _make_etcd(self, count):
        hosts = {f"e{n + 1}": self.network.add_host(f"e{n + 1}") for n in range(count)}
        members = ",".join(f"{host}=http://{address}:2380" for host, address in hosts.items())
        return [Process(self, host, [
            "etcd", f"--name={host}", f"--data-dir={self.folder / host}",
            "--heartbeat-interval=30", "--election-timeout=300", f"--initial-cluster={members}",
            f"--listen-client-urls=http://{address}:2379",
            f"--advertise-client-urls=http://{address}:2379",
            f"--listen-peer-urls=http://{address}:2380",
            f"--initial-advertise-peer-urls=http://{address}:2380",
        ]) for host, address in hosts.items()]

    def _make_sites(self, count, settings):
        listens = {f"s{n + 1}": self.network.add_host(f"s{n + 1}") + ":7466" for n in range(count)}
        self.servers = ",".join(listens.values())
        if self.etcd:
            endpoints = (self.network.addresses[member.host] + ":2379" for member in self.etcd)
            settings["coordinator"] = "etcd://" + ",".join(endpoints)
        lines = ["[cluster]", "tls = tls", *(f"{key} = {value}" for key, value in settings.items())]
        lines += [f"[site {name}]\nlisten = {listen}" for name, listen in listens.items()]
        config = self.folder / "cluster.conf"
        config.write_text("\n".join(lines) + "\n")
        unknot("certs", "--config", config)
        return [Site(self, name, [program("unknotd"), "--config", config, "--site", name])
                for name in listens]

    def unknot(self, *words):
        return run(*self.network.within("t1"), program("unknot"), *words, servers=self.servers,
                   env={"UNKNOT_TLS": self.folder / "tls"}, status=None)

    def _apply_cuts(self, changed):
        deaf_to = collections.defaultdict(set)
        for source, target in set().union(*self.cuts):
            deaf_to[target].add(source)
        for target in {target for _, target in changed}:
            self.network.deafen(target, deaf_to[target])

    def _cut(self, pairs):
        self.cuts.append(pairs)
        self._apply_cuts(pairs)

        def heal():
            self.cuts.remove(pairs)
            self._apply_cuts(pairs)
        return heal

    def inflict(self, kind, victim):
        """Returns the function that undoes it."""
        host = victim.host
        others = [process.host for process in self.processes if process is not victim]
        if kind == "kill":
            victim.kill()
            return victim.start
        if kind == "restart":
            victim.stop()
            return victim.start
        if kind == "kill-in-restart":
            victim.ask_to_stop()
            time.sleep(self.random.uniform(0, 0.02))
            victim.abandon()
            return victim.start
        if kind == "reload":
            victim.child.send_signal(signal.SIGHUP)
            return lambda: None
        if kind == "drain":
            # Other faults may keep it from finishing, or even from beginning.
            self.unknot("cluster", "drain", host, "--wait", "0.2", "--timeout", "0.2")
            return lambda: (victim.stop(), victim.start())
        if kind == "pause":
            victim.child.send_signal(signal.SIGSTOP)
            return lambda: victim.child.send_signal(signal.SIGCONT)
        if kind == "one-way":
            return self._cut(self.random.choice([{(host, other) for other in others},
                                                 {(other, host) for other in others}]))
        if kind == "one-link":
            near = [host]
            far = [self.random.choice([site.host for site in self.sites if site is not victim])]
        else:
            near = [host, *self.random.sample(others, len(others) // 3 if kind == "split" else 0)]
            far = [other for other in others if other not in near]
        return self._cut({pair for a in near for b in far for pair in ((a, b), (b, a))})
