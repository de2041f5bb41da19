"""Which certificates a site accepts, and how it and its clients come by new ones."""

import json
import os
import signal

import pytest

from harness import free_port, program, run, unknot, wait_until
from harness.authority import DAY, Authority

EXPIRY = 'unknot_certificate_expiry_time_seconds{certificate="%s"}'


@pytest.fixture(scope="module")
def root():
    return Authority("Company")


@pytest.fixture
def certs(root, folder):
    return root.fill(folder / "certs", ["s1", "s2"])


def locks(site, certs):
    return unknot("run", "-n", "k", "--", "true", servers=site, env={"UNKNOT_TLS": certs},
                  status=None).returncode == 0


@pytest.mark.parametrize("is_foreign, options, words", [
    (False, {"seconds": -DAY}, "certificate has expired"),
    (True, {}, "unable to get local issuer"),
    (False, {"uses": "clientAuth"}, "needs serverAuth and clientAuth"),
    (False, {"uses": "serverAuth"}, "needs serverAuth and clientAuth"),
])
def test_an_unfit_certificate_passes_no_reload_check_or_start(make_cluster, root, certs,
                                                              is_foreign, options, words):
    site = make_cluster(1, tls=certs)[0]
    issuer = Authority("Stranger") if is_foreign else root
    issuer.issue("site", "s1", **options).write(certs / "site-s1")
    site.reload()
    assert site.metric("unknot_reload_failed") == 1 and locks(site, certs)
    assert words in unknot("status", servers=site, env={"UNKNOT_TLS": certs}).stdout
    said = run(program("unknotd"), "--config", site.cluster.config, "--site", "s1", "--check",
               status=78).stderr
    assert words in said and "site-s1.crt" in said
    site.stop()
    site.start(wait=False)
    assert site.wait_exit() == 78


def test_an_intermediate_is_an_anchor_and_its_siblings_are_not(make_cluster, root, folder):
    ours, theirs = Authority("Ours", root, seconds=20 * DAY), Authority("Theirs", root)
    certs = ours.fill(folder / "certs", chain=[ours])
    theirs.issue("admin", "other").write(folder / "other/admin", theirs)
    root.issue("client", "direct").write(folder / "direct/client")
    root.write(folder / "other/ca")
    root.write(folder / "direct/ca")
    site = make_cluster(1, tls=certs)[0]
    for listed, admitted in [([ours], []), ([ours, root], ["direct"]), ([root, ours], ["direct"]),
                             ([root], ["direct", "other"])]:
        listed[0].write(certs / "ca", *listed[1:])
        site.reload()
        assert locks(site, certs)
        assert [name for name in ("direct", "other") if locks(site, folder / name)] == admitted
        assert site.metric(EXPIRY % "authority") == ours.expiry


def test_an_expired_site_is_not_ready_until_it_is_renewed(make_cluster, root, certs):
    site = make_cluster(1, tls=certs)[0]
    for seconds in 3, 9, 27:  # On a busy machine it may expire before it is loaded.
        brief = root.issue("site", "s1", seconds=seconds)
        brief.write(certs / "site-s1")
        site.reload()
        if site.metric("unknot_reload_failed") == 0:
            break
    assert site.metric(EXPIRY % "site") == brief.expiry
    wait_until(lambda: site.get("/ready")[0] == 503)
    assert json.loads(site.get("/ready")[1])["why"] == "its site certificate has expired"
    assert not locks(site, certs)

    root.issue("site", "s1", seconds=3 * DAY + 3000).write(certs / "site-s1")
    site.reload()
    said = unknot("status", "--ready", servers=site, env={"UNKNOT_TLS": certs}).stdout
    assert "The site certificate of s1 expires on " in said and ", in 3d00h." in said


def test_the_authority_is_replaced_under_a_holder(make_cluster, root, certs, shell):
    """The steps of the manual. Each time, the holder has to connect anew."""
    cluster = make_cluster(2, tls=certs)
    holder = shell(cluster[0], env={"UNKNOT_TLS": certs})
    holder.do("lock s1/x s2/x")
    new = Authority("New")

    def issue_anew():
        new.issue("client", "client").write(certs / "client")
        for site in cluster.sites:
            new.issue("site", site.name).write(certs / f"site-{site.name}")

    for step in (lambda: root.write(certs / "ca", new), issue_anew,
                 lambda: new.write(certs / "ca")):
        step()
        for site in cluster.sites:
            site.reload()
        assert cluster.metric("unknot_reload_failed") == 0
        cluster[0].restart(clean=True, wait=False)
        wait_until(lambda: cluster[0].get("/metrics")[0] == 200)
        holder.do("lock s2/y")
        holder.do("unlock s2/y")
    holder.do("commit")


@pytest.mark.parametrize("spoil", [
    lambda root, certs: (certs / "client.crt").write_text(root.issue("client", "client").text),
    lambda root, certs: (certs / "client.key").unlink(),
    lambda root, certs: root.issue("client", "client", seconds=-DAY).write(certs / "client"),
], ids=["half replaced", "missing", "expired"])
def test_a_client_keeps_its_certificate_while_the_files_are_bad(make_cluster, root, certs, shell,
                                                                spoil):
    site = make_cluster(1, tls=certs)[0]
    holder = shell(site, env={"UNKNOT_TLS": certs})
    holder.do("lock x")
    spoil(root, certs)
    site.restart(clean=True, wait=False)
    holder.do("commit")


def test_a_disk_that_stalls_in_a_reload_holds_nothing_up(make_cluster, certs, shell):
    site = make_cluster(1, tls=certs)[0]
    secret = certs / "cluster.secret"
    contents = secret.read_bytes()
    secret.unlink()
    os.mkfifo(secret)
    site.process.send_signal(signal.SIGHUP)
    with secret.open("wb") as stalled:
        shell(site, env={"UNKNOT_TLS": certs}).do("lock x")
        # The files are changed again meanwhile, which takes a reload of its own.
        secret.unlink()
        secret.write_bytes(contents[::-1])
        site.process.send_signal(signal.SIGHUP)
        assert site.metric("unknot_reloads_total") == 0
        stalled.write(contents)
    wait_until(lambda: "wait for a restart: cluster.secret" in site.log())


def test_etcds_certificates_are_reloaded_too(make_cluster, root, etcd, folder):
    issuing = Authority("Issuing", root)
    issuing.write(folder / "ca")
    issuing.issue("etcd", "etcd").write(folder / "etcd")
    Authority("Stranger").issue("site", "s1").write(folder / "site")
    port = free_port()
    etcd.kill()
    etcd.start(f"--listen-client-urls=http://{etcd.address},https://127.0.0.1:{port}",
               f"--cert-file={folder}/etcd.crt", f"--key-file={folder}/etcd.key",
               f"--trusted-ca-file={folder}/ca.crt", "--client-cert-auth")
    site = make_cluster(1, start=False, lease="2s", coordinator=f"etcd://127.0.0.1:{port}",
                        coordinator_ca=folder / "ca.crt", coordinator_cert=folder / "site.crt",
                        coordinator_key=folder / "site.key")[0]
    site.start(wait=False)
    wait_until(lambda: "cannot reach etcd" in site.log())

    issuing.issue("site", "s1", seconds=-DAY).write(folder / "site")
    site.reload()
    wait_until(lambda: "site.crt for etcd: it has expired" in site.log())
    good = issuing.issue("site", "s1")
    good.write(folder / "site")
    site.reload()
    wait_until(site.health)
    assert site.metric(EXPIRY % "coordinator_cert") == good.expiry
    assert site.metric(EXPIRY % "coordinator_ca") == issuing.expiry
