"""`unknot run`: the command runs as it would alone, and never outlives its locks."""

import fcntl
import os
import signal
import subprocess
import time

import pytest

from harness import Cluster, Terminal, is_alive, program, run, wait_until

# Prints "ready" and the pids of three processes that ignore TERM: the command, which notes it in
# a file, a child, and a grandchild that has left both its parent and its session.
STUBBORN = """
trap '' TERM
sleep 600 & child=$!
daemon=$(setsid sh -c 'sleep 600 >/dev/null & echo $!')
trap ': > got-term' TERM
echo ready $$ $child $daemon
while :; do wait; done
"""


@pytest.fixture(scope="module")
def brief():
    """A cluster with a short lease."""
    with Cluster(1, lease="1500ms") as cluster:
        yield cluster


def test_arguments_input_and_tokens_reach_the_command(cluster):
    words = ["", "two words", "*", "--", "--help", "-n", "$HOME", "line\nbreak", "\udcff"]
    script = 'cat; printf "%s|" "$@" "$UNKNOT_TOKEN" "$UNKNOT_TOKENS"'
    done = cluster.unknot("run", "a", "b", "--", "sh", "-c", script, "sh", *words, input="input|",
                          env={"UNKNOT_TOKEN": "stale"})
    *echoed, token, tokens, _ = done.stdout.split("|")
    assert echoed == ["input", *words]
    assert int(token) > 0 and tokens.split()[0] == token and len(tokens.split()) == 2
    assert not done.stderr


@pytest.mark.parametrize("probe", ["ls /proc/self/fd", "grep -E ^Sig(Blk|Ign) /proc/self/status"])
def test_descriptors_and_signals_are_as_inherited(cluster, probe):
    ignoring = ["env", "--ignore-signal=HUP,CHLD", "--block-signal=USR1"]
    wrapped = run(*ignoring, program("unknot"), "run", "x", "--", *probe.split(), servers=cluster)
    assert wrapped.stdout == run(*ignoring, *probe.split()).stdout


@pytest.mark.parametrize("command, status", [
    (["sh", "-c", "exit 42"], 42),
    (["sh", "-c", "kill -USR1 $$"], 128 + signal.SIGUSR1),
    (["no-such-command"], 127),
    (["/dev/null"], 126),
])
def test_exit_status(cluster, command, status):
    done = cluster.unknot("run", "-n", "x", "--", *command, status=status)
    assert (command[0] in done.stderr) == (status in (126, 127))


def test_flags_mean_what_flocks_do(cluster, shell):
    shell(cluster).do("lock -s x")
    for flags, status in {"-n": 1, "-w 0": 1, "-w 0.02": 1, "-nE 9": 9, "-w.01 -E0": 0,
                          "-s -x -n": 1, "-w 0.0001min": 1, "-sen": 1, "--nb": 1,
                          "--nonblocking": 1, "--timeout 0.01": 1, "--timeout=0": 1}.items():
        done = cluster.unknot("run", *flags.split(), "x", "--", "echo", "ran", status=status)
        assert not done.stdout and not done.stderr
    assert cluster.unknot("run", "-nv", "x", "--", "true", status=1).stderr
    assert cluster.unknot("run", "-sn", "x", "--", "echo", "ran").stdout == "ran\n"
    assert "key" in cluster.unknot("run", "", "--", "true", status=64).stderr


def test_a_script_is_run_by_the_users_shell(cluster):
    done = cluster.unknot("run", "a", "b", "-c", "echo $0 $UNKNOT_TOKENS; exit 7", status=7,
                          env={"SHELL": "/bin/bash"})
    assert done.stdout.split()[0] == "/bin/bash" and len(done.stdout.split()) == 3
    assert cluster.unknot("run", "--command=echo $0", "a", env={"SHELL": ""}).stdout == "/bin/sh\n"
    assert "either" in cluster.unknot("run", "-c", "true", "a", "--", "true", status=64).stderr


def test_at_least_keeps_the_locks_after_the_command(cluster, shell, job):
    began, other = time.monotonic(), shell(cluster)
    cluster.unknot("run", "--at-least", "300ms", "x", "--", "sh", "-c", "exit 3", status=3)
    assert time.monotonic() - began >= 0.3

    running = job(cluster, "echo ready $$; exit 3", keys=("--at-least", "1h", "x")).await_ready()
    wait_until(lambda: not os.path.exists(f"/proc/{running.tree[0]}"))
    other.ask("lock -w 0.1 x", "timeout")
    running.process.terminate()
    assert running.wait() == 3
    other.do("lock -n x")
    cluster.unknot("run", "--at-least", "1h", "y", "--", "no-such-command", status=127)


def test_a_loss_after_the_command_has_ended_keeps_its_status(brief, job):
    running = job(brief, "echo ready $$", keys=("--at-least", "1h", "x")).await_ready()
    wait_until(lambda: not os.path.exists(f"/proc/{running.tree[0]}"))
    end_by_operator(running, brief)
    assert running.wait() == 0
    assert "lost after the command had ended" in running.errors.read_text()


def test_on_a_cycle_it_gives_way_unseen_and_runs_afterwards(cluster, shell, job):
    older = shell(cluster)
    older.do("lock s1/y")
    with cluster.one_more_waiter():
        waiting = job(cluster, "echo ran", keys=("s1/x", "s1/y"))
    older.ask("lock -n s1/x", "busy")
    older.do("lock s1/x")
    older.do("commit")
    assert waiting.wait() == 0
    assert waiting.process.stdout.read() == "ran\n" and not waiting.errors.read_text()


def test_under_prevention_it_declares_its_keys(make_cluster, shell, job):
    cluster = make_cluster(2, strategy="prevention")
    reader = shell(cluster)
    reader.do("declare -s x")
    reader.do("lock -s x")
    assert cluster.unknot("run", "-s", "x", "y", "--", "echo", "ran").stdout == "ran\n"
    for flags in (["-n"], ["-w", "0.02"]):
        assert not cluster.unknot("run", *flags, "x", "--", "echo", "ran", status=1).stdout
    assert "empty" in cluster.unknot("run", "", "--", "true", status=64).stderr
    waiting = job(cluster, "echo ran")
    reader.do("commit")
    assert waiting.wait() == 0 and waiting.process.stdout.read() == "ran\n"


def test_a_timeout_is_not_silent_while_the_owner_is_down(make_cluster):
    cluster = make_cluster(2)
    cluster[1].kill()
    wait_until(lambda: cluster[0].metric('unknot_peer_linked{peer="s2"}') == 0)
    done = cluster.unknot("run", "-w", "0.1", "s2/x", "--", "echo", "ran", status=1)
    assert not done.stdout and "site s2, which is unreachable" in done.stderr


@pytest.mark.parametrize("name", ["TERM", "INT", "HUP", "QUIT"])
def test_a_signal_is_passed_on_and_the_lock_held_to_the_end(cluster, shell, job, name):
    running = job(cluster, f"trap 'echo caught; read line; exit 7' {name}; echo ready $$\n"
                           "while :; do sleep 0.01; done").await_ready()
    running.process.send_signal(signal.Signals[f"SIG{name}"])
    assert running.process.stdout.readline() == "caught\n"
    other = shell(cluster)
    other.ask("lock -n x", "busy")
    assert running.finish() == 7
    other.do("lock -n x")


def test_a_signalled_command_takes_its_children_with_it(cluster, job):
    running = job(cluster, "sleep 600 & echo ready $$ $!; wait").await_ready()
    running.process.terminate()
    assert running.wait() == 128 + signal.SIGTERM
    assert not any(map(is_alive, running.tree))


def test_a_command_that_ends_by_itself_may_leave_a_service(cluster, shell, job):
    running = job(cluster, "sleep 600 & echo ready $!").await_ready()
    assert running.wait() == 0
    shell(cluster).do("lock -n x")
    assert is_alive(running.tree[0])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_interrupted_while_waiting_it_never_runs(cluster, shell, job, number):
    holder = shell(cluster)
    holder.do("lock x")
    with cluster.one_more_waiter():
        waiting = job(cluster, "echo ran")
    waiting.process.send_signal(number)
    assert waiting.wait() == (-number if number == signal.SIGKILL else 128 + number)
    assert waiting.process.stdout.read() == ""
    holder.do("commit")
    holder.do("lock -w 5 x")


def test_interrupted_while_connecting_it_never_runs(cluster, proxy, job):
    link = proxy(cluster[0])
    link.stall()
    waiting = job(link, "echo ran")
    wait_until(lambda: link.accepted)
    waiting.process.terminate()
    assert waiting.wait() == 128 + signal.SIGTERM
    assert waiting.process.stdout.read() == ""


def end_by_operator(running, cluster):
    (lock,) = cluster.report("locks")["locks"]
    cluster.unknot("kill", lock["holders"][0]["txn"])


FAULTS = {
    "wrapper-killed": (lambda running, _: running.process.kill(), -signal.SIGKILL),
    "group-killed": (lambda running, _: os.killpg(running.process.pid, 9), -signal.SIGKILL),
    "holder-killed": (lambda running, _: os.kill(running.holder, signal.SIGKILL), 74),
    "holder-frozen": (lambda running, _: os.kill(running.holder, signal.SIGSTOP), 74),
    "ended-by-operator": (end_by_operator, 74),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_tree_is_dead_before_the_next_holder_starts(brief, shell, job, fault):
    running, successor = job(brief, STUBBORN).await_ready(), shell(brief)
    brief.enqueue(successor, "lock x")
    strike, status = FAULTS[fault]
    strike(running, brief)
    successor.reply("granted")
    assert not any(map(is_alive, running.tree))
    assert running.wait() == status


def test_on_a_stalled_link_the_tree_gets_term_and_then_kill(brief, shell, job, proxy, folder):
    link = proxy(brief[0], path=folder / "link")
    running, successor = job(link, STUBBORN, prefix=link.only_route).await_ready(), shell(brief)
    brief.enqueue(successor, "lock x")
    link.stall()
    successor.reply("granted")
    assert not any(map(is_alive, running.tree))
    assert (folder / "got-term").exists()
    assert running.wait() == 74
    assert "lock was lost" in running.errors.read_text()


# Three generations that /proc hides, with `alive` locked for as long as any of them lives.
HIDDEN = """
/usr/bin/python3 -c '
import ctypes, fcntl, os, signal
ctypes.CDLL(None).prctl(4, 0)
signal.signal(signal.SIGTERM, signal.SIG_IGN)
fcntl.flock(alive := open("alive", "w"), fcntl.LOCK_EX)
if os.fork() == 0 and os.fork() == 0:
    os.setsid()
    print("ready", flush=True)
signal.pause()' &
read line
! cat /proc/$!/stat && kill -$line $PPID
wait
"""


def without(capability, setup="true"):
    """A prefix that gives a run its own pids, and lasts longer than it does."""
    prefix = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-c",
              f'{setup} && setpriv --bounding-set -{capability} "$@"; echo $?; read _', "sh"]
    if subprocess.run([*prefix, "true"], input=b"", capture_output=True).stdout != b"0\n":
        pytest.skip("this takes root")
    return prefix


@pytest.mark.parametrize("hidepid, fault", [(2, "KILL"), (2, "STOP"), (2, None), (1, None)])
def test_processes_that_proc_hides_are_stopped_too(brief, shell, job, folder, hidepid, fault):
    prefix = without("sys_ptrace", f"mount -t proc -o hidepid={hidepid},gid=4242 proc /proc")
    running = job(brief, HIDDEN, prefix=prefix).await_ready()
    successor = shell(brief)
    brief.enqueue(successor, "lock x")
    if fault:
        print(fault, file=running.process.stdin, flush=True)
    else:
        end_by_operator(running, brief)
    successor.reply("granted")
    with (folder / "alive").open() as alive:
        fcntl.flock(alive, fcntl.LOCK_EX | fcntl.LOCK_NB)
    assert running.process.stdout.readline() == "74\n"


def test_it_does_not_claim_to_have_stopped_another_users_process(brief, job):
    running = job(brief, "exec setpriv --reuid 65534 sh -c 'echo ready; read _'",
                  prefix=without("kill")).await_ready()
    end_by_operator(running, brief)
    wait_until(lambda: "cannot be stopped, and runs on" in running.errors.read_text())
    running.proceed()
    assert running.process.stdout.readline() == "74\n"
    assert "was stopped" not in running.errors.read_text()


def test_children_from_before_an_exec_are_spared(brief, job, folder):
    prefix = ["sh", "-c", 'sleep 600 & echo $! > sibling; exec "$@"', "sh"]
    running = job(brief, STUBBORN, prefix=prefix).await_ready()
    running.tree.append(int((folder / "sibling").read_text()))
    os.kill(running.holder, signal.SIGKILL)
    assert running.wait() == 74
    assert [is_alive(pid) for pid in running.tree] == [False, False, False, True]


def test_a_suspended_job_keeps_its_lock(brief, shell, job):
    running, other = job(brief, "echo ready $$; cat"), shell(brief)
    running.await_ready()
    wait_until(lambda: os.getpgid(running.holder) != running.process.pid)
    os.killpg(running.process.pid, signal.SIGSTOP)
    other.ask("lock -w 2 x", "timeout")
    os.killpg(running.process.pid, signal.SIGCONT)
    assert running.finish() == 0


def test_a_stopped_neighbour_in_an_orphaned_group_is_left_alone(cluster):
    """A session leader's group is orphaned, as under cron."""
    script = """
import os, signal, subprocess, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
with subprocess.Popen(["sleep", "600"]) as neighbour:
    neighbour.send_signal(signal.SIGSTOP)
    os.waitpid(neighbour.pid, os.WUNTRACED)
    status = subprocess.call(sys.argv[1:])
    woken, _ = os.waitpid(neighbour.pid, os.WCONTINUED | os.WNOHANG)
    print(status, sorted(signal.sigpending()), woken)
    neighbour.kill()
"""
    until_the_holder_has_left = 'until [ $(ps -o pgid= $PPID) = $PPID ]; do sleep 0.01; done'
    done = run("setsid", "--wait", "/usr/bin/python3", "-c", script, program("unknot"), "run", "x",
               "--", "sh", "-c", until_the_holder_has_left, servers=cluster)
    assert done.stdout == "0 [] 0\n"


def test_the_terminal_is_the_commands_own(cluster):
    script = """
import os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGHUP, signal.SIGUSR1])
print("foreground", os.tcgetpgrp(0) == os.getpgrp(), flush=True)
print("read", input().upper(), flush=True)
while (info := signal.sigwaitinfo([signal.SIGINT, signal.SIGHUP, signal.SIGUSR1])).si_signo != 1:
    print("signal", info.si_signo, "from", info.si_pid and "process" or "terminal", flush=True)
sys.exit(5)
"""
    with Terminal("env", "--default-signal", program("unknot"), "run", "x", "--",
                  "/usr/bin/python3", "-c", script, servers=cluster) as terminal:
        terminal.expect("foreground True")
        terminal.type("typed\n")
        terminal.expect("read TYPED")
        terminal.type("\x03")
        terminal.expect("signal 2 from terminal")
        terminal.process.send_signal(signal.SIGUSR1)
        # To the line's end: a hangup would fail the rest of the command's write.
        assert "signal 2" not in terminal.expect("signal 10 from process\r\n")
        terminal.hang_up()
        assert terminal.wait() == 5
