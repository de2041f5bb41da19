"""unknotd as a program: its options, its stop, its log and its state file."""

import fcntl
import os
import resource
import signal
import socket
import subprocess

import pytest

from harness import PATIENCE, environment, program, run, wait_until


def unknotd(*words, **options):
    return run(program("unknotd"), *words, **options)


def state_of(site):
    return dict(line.split() for line in site.state_path.read_text().splitlines())


def next_token(shell, site):
    with shell(site) as session:
        return session.do("lock s1/x").token


def test_help_and_version():
    assert "--config FILE" in unknotd("--help").stdout
    assert unknotd("--version").stdout.startswith("unknotd ")


@pytest.mark.parametrize("words, status, message", [
    (["--confg=x"], 64, "did you mean --config?"),
    (["--check", "--site"], 64, "--site needs a value"),
    (["--check=yes"], 64, "takes no value"),
    (["--check", "a\nb"], 64, r'unexpected argument "a\x0ab"'),
    (["--check", "--config", "/nonexistent"], 78, "/nonexistent"),
])
def test_bad_options(words, status, message):
    assert message in unknotd(*words, status=status).stderr


def test_check_says_when_it_has_not_read_the_certificates(folder):
    config = folder / "cluster.conf"
    config.write_text("[cluster]\ntls = nowhere\n[site s1]\nlisten = 127.0.0.1:7466\n")
    assert "add --site" in unknotd("--config", config, "--check").stdout
    assert "nowhere" in unknotd("--config", config, "--site=s1", "--check", status=78).stderr


def test_check_only_validates(make_cluster):
    cluster = make_cluster(2, start=False)
    assert "valid, with 2 sites" in unknotd("--config", cluster.config, "--check").stdout
    assert "s1, s2" in unknotd("--config", cluster.config, "--site=s3", "--check", status=78).stderr
    assert "s1, s2" in unknotd("--config", cluster.config, status=64).stderr
    assert list(cluster.folder.iterdir()) == [cluster.config]


@pytest.mark.parametrize("settings, message", [
    ({"strategy": "sinha-1985"}, "sinha-1985"),
    ({"strategy": "prob"}, "edge-chasing"),
    ({"tls": "no-such-folder"}, "no-such-folder"),
    ({"coordinator": "etcd://127.0.0.1:1", "coordinator_ca": "no-such.crt"}, "no-such.crt"),
])
def test_a_site_that_cannot_run_says_why(make_cluster, settings, message):
    cluster = make_cluster(1, start=False, **settings)
    for check in ([], ["--check"]):
        done = unknotd("--config", cluster.config, "--site", "s1", *check, status=78)
        assert message in done.stderr


def test_alone_it_serves_the_default_address_and_keeps_state_in_one_place(folder):
    script = f"""
        set -e
        ip link set lo up
        {program("unknotd")} & trap 'kill $!; wait $!' EXIT
        for try in $(seq 600); do
            {program("unknot")} run -w 20 x -- echo held 2>/dev/null && exit; sleep 0.05
        done"""
    if subprocess.run(["unshare", "-rn", "true"], capture_output=True).returncode:
        pytest.skip("this user cannot make a network namespace")
    (folder / "elsewhere").mkdir()
    done = run("unshare", "-rn", "bash", "-c", script, servers="127.0.0.1:7466",
               env={"HOME": folder, "XDG_STATE_HOME": "", "STATE_DIRECTORY": ""},
               cwd=folder / "elsewhere")
    assert done.stdout == "held\n"
    assert (folder / ".local/state/unknot/s1.state").exists()
    assert not list((folder / "elsewhere").iterdir())


def test_it_reports_readiness_ignores_hangups_and_stops_on_interrupt(make_cluster, folder, shell):
    site = make_cluster(1, start=False,
                        site_settings={"s1": {"listen": f"unix:{folder}/site"}})[0]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(folder / "notify"))
        manager.settimeout(PATIENCE)
        site.start(wait=False, env={"NOTIFY_SOCKET": folder / "notify"})
        assert manager.recv(100) == b"READY=1"
        site.process.send_signal(signal.SIGHUP)
        assert next_token(shell, site) > 0
        site.process.send_signal(signal.SIGINT)
        assert manager.recv(100) == b"STOPPING=1"
    assert site.wait_exit() == 0
    assert not (folder / "site").exists()


def deadlock(first, second, keys):
    second.do("begin -p -1")
    first.do(f"lock {keys[0]}")
    second.do(f"lock {keys[1]}")
    first.send(f"lock {keys[1]}")
    line = second.ask(f"lock {keys[0]}", "deadlock")
    second.do("rollback")
    first.reply("granted")
    first.do("commit")
    return line


def test_a_deadlock_is_one_line_and_a_stalled_log_holds_nothing_up(make_cluster, shell, cleanup):
    site = make_cluster(1, start=False)[0]
    site.process = subprocess.Popen([program("unknotd"), "--config", site.cluster.config],
                                    env=environment(), stderr=subprocess.PIPE)
    log = cleanup.enter_context(site.process.stderr)
    fcntl.fcntl(log, fcntl.F_SETPIPE_SZ, 8192)
    os.set_blocking(log.fileno(), False)
    wait_until(site.health)
    log.read()
    sessions = shell(site), shell(site)
    line = deadlock(*sessions, ["a", "b\x1b"])
    assert log.read().decode().split(" ", 1)[1] == f"s1: {line}\n"

    for _ in range(6):
        deadlock(*sessions, ["a" * 1000, "b" * 1000])
    log.read()
    deadlock(*sessions, ["a", "b"])
    assert b"lines were dropped" in log.read()


def test_an_address_in_use_is_named(make_cluster):
    site = make_cluster(1, start=False)[0]
    with socket.create_server(("127.0.0.1", int(site.address.split(":")[1]))):
        site.start(wait=False)
        assert site.wait_exit() == 69
    assert f"cannot listen on {site.address}" in site.log()


def test_one_daemon_for_each_state_file(make_cluster, shell, folder):
    site = make_cluster(1)[0]
    holder = shell(site)
    holder.do("lock s1/x")
    (folder / "s1.state").symlink_to(site.state_path)
    for state_dir in (site.state_path.parent, folder):
        rival = make_cluster(1, start=False, state_dir=state_dir)[0]
        rival.start(wait=False)
        assert rival.wait_exit() == 75
        assert "in use by another unknotd" in rival.log()
    holder.do("check")


def test_an_unusable_state_file_is_refused_and_left_alone(make_cluster):
    site = make_cluster(1)[0]
    site.stop()
    path = site.state_path
    good = path.read_bytes()
    for bad, words in [(b"", "damaged"), (good.replace(b"ceiling 1", b"ceiling "), "checksum"),
                       (good.replace(b"state 1", b"state 2"), "from a newer release")]:
        path.write_bytes(bad)
        site.start(wait=False)
        assert site.wait_exit() == 65
        assert words in site.log().splitlines()[-1] and str(path) in site.log()
        assert path.read_bytes() == bad
    path.write_bytes(good)
    site.start()


def test_tokens_rise_whatever_became_of_the_state_file(make_cluster, shell):
    site = make_cluster(1, lease="500ms")[0]
    path = site.state_path
    older = path.read_bytes()
    tokens = [next_token(shell, site)]
    for mishap in (lambda: None, lambda: path.write_bytes(older), path.unlink):
        site.kill()
        mishap()
        site.start(wait=False, cwd="/")
        wait_until(site.health)
        tokens.append(next_token(shell, site))
    assert tokens == sorted(set(tokens))


def test_a_clean_stop_with_nothing_held_owes_nothing(make_cluster, shell):
    site = make_cluster(1, lease="10m")[0]
    before = next_token(shell, site)
    assert state_of(site)["owed_to_sites_us"] != "0"
    wait_until(lambda: site.metric("unknot_sessions") == 0)
    site.restart(clean=True)
    assert next_token(shell, site) > before


def test_a_full_disk_stops_grants_until_there_is_room(make_cluster, shell):
    site = make_cluster(1, lease="1s")[0]
    before = next_token(shell, site)
    site.stop()
    kept = site.state_path.read_bytes()
    draft = site.state_path.with_suffix(".state.new")
    draft.symlink_to("/dev/full")
    site.start(wait=False)
    wait_until(lambda: "No space left on device" in site.get("/health")[1])
    assert "No space left on device" in site.log()
    refused = run(program("unknot"), "run", "-w", "0.1", "s1/x", "--", "echo", "held",
                  servers=site, status=None)
    assert refused.returncode != 0 and not refused.stdout
    assert site.state_path.read_bytes() == kept
    draft.unlink()
    wait_until(site.health)
    assert next_token(shell, site) > before


def test_it_raises_its_limit_on_open_files(make_cluster):
    site = make_cluster(1, start=False)[0]
    site.start(prefix=["prlimit", "--nofile=100:900"])
    assert resource.prlimit(site.pid, resource.RLIMIT_NOFILE) == (900, 900)
