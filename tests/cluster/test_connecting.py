"""Finding a site when some addresses lead nowhere."""

import socket
import subprocess

import pytest

from harness import BUILD, free_port, run, unknot, wait_until

# Longer than any test may take, so that only a race gets past a silent address.
FOR_EVER = ["--timeout", "60s"]


@pytest.fixture
def silent(cleanup):
    """silent(host, port) accepts connections and says nothing, as a frozen site does."""
    def listen(host="127.0.0.1", port=0):
        listener = cleanup.enter_context(socket.create_server((host, port)))
        return "%s:%d" % listener.getsockname()
    return listen


def test_silent_addresses_in_a_list_are_passed(cluster, shell, silent):
    servers = ",".join([silent(), silent(), cluster[0].address, silent()])
    shell(servers).do("lock s1/raced")
    unknot("status", *FOR_EVER, servers=servers)


def test_silent_addresses_of_one_name_are_passed(make_cluster, shell, silent, folder):
    port = free_port()
    make_cluster(1, site_settings={"s1": {"listen": f"127.0.0.13:{port}"}})
    for host in "127.0.0.11", "127.0.0.12":
        silent(host, port)
    hosts = folder / "hosts"
    hosts.write_text("".join(f"127.0.0.{number} locks.test\n" for number in (11, 12, 13)))
    prefix = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', hosts]
    if subprocess.run([*prefix, "true"], capture_output=True).returncode != 0:
        pytest.skip("this user cannot make a mount namespace")
    shell(f"locks.test:{port}", prefix=prefix).do("lock k")
    run(*prefix, BUILD / "bin/unknot", "status", *FOR_EVER, servers=f"locks.test:{port}")


def test_a_drained_site_points_to_the_others(make_cluster, etcd, shell):
    cluster = make_cluster(2, coordinator=etcd.url, lease="2s")
    cluster.unknot("cluster", "drain", "s1")
    shell(cluster["s1"]).do("lock k")


def test_a_lock_outlives_a_balancer_that_turns_it_away_for_a_while(make_cluster, proxy, shell):
    ports = [free_port() for _ in range(7)]
    walls = [proxy(f"127.0.0.1:{port}") for port in ports]
    cluster = make_cluster(len(ports), lease="4s", site_settings={
        f"s{number + 1}": {"listen": f"127.0.0.1:{port}", "advertise": walls[number].address}
        for number, port in enumerate(ports)})
    for wall in walls:
        wall.ignore()
    balancer = proxy(cluster[0])
    holder = shell(balancer)
    holder.do("lock s2/k")
    balancer.refuse()
    balancer.reset()
    wait_until(lambda: balancer.accepted >= 4, "three attempts")
    balancer.resume()
    holder.do("lock s3/k")
    holder.do("commit")
