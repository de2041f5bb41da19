"""`unknot shell`: its replies, its bad input, and its manners at a terminal."""

import re

import pytest

from harness import Terminal, program, wait_until

BAD_LINES = {
    "lok x": 'did you mean "lock"',
    "frobnicate": "not a command",
    "lock": "expected",
    "lock ''": "key",
    "lock " + "k" * 1025: "key",
    "lock 'x": "not closed",
    'lock "x': "not closed",
    "lock x\\": "backslash",
    "lock a\0b": "NUL",
    "lock $'a\\x00b'": "NUL",
    "lock $'\\q'": "knows only",
    "lock -z x": "not an option",
    "lock --wiat 1 x": "did you mean --wait",
    "lock x -w": "needs a value",
    "lock -w soon x": "not a time",
    "lock -w -1 x": "not a time",
    "lock -w nan x": "not a time",
    "lock -w 1e99 x": "longer than",
    "lock -k 0 x y": "between 1",
    "lock -k 3 x y": "3",
    "lock -k 1 x y": "generalized",
    "lock --help": "expected",
    "unlock": "expected",
    "unlock never-held": "never-held",
    "unlock held other": "not expected",
    "begin": "transaction",
    "begin -p high": "not a whole number",
    "begin -p 99999999999": "between",
    "commit now": "not expected",
    "declare": "expected",
}


def test_bad_lines_are_refused_and_change_nothing(cluster, shell):
    a, b = shell(cluster), shell(cluster)
    token = a.do("lock held").token
    for line, cause in BAD_LINES.items():
        assert cause in a.ask(line, "error"), line
    b.ask("lock -n held", "busy")
    b.do("lock -n x y")
    assert a.do("lock held").token == token
    assert a.do("commit") == "ok"


def test_each_command_gets_one_line(cluster):
    script = "begin -p -5\r\n\n  # a comment\ndeclare -s a\nlock -sn a b # two\nhelp\nunlock a\n" \
             "check\ncommit\nrollback\nquit\nlock never"
    replies = cluster.unknot("shell", input=script).stdout.splitlines()
    assert re.fullmatch(r"granted a=\d+ b=\d+", replies.pop(2))
    assert [reply.split()[0] for reply in replies] == ["ok"] * 8


@pytest.mark.parametrize("typed, shown", [
    ("'a b' \"c\\\"d\" e\\ f'g'", ["a b", 'c"d', "e fg"]),
    ("-- -s", ["-s"]),
    ("'back\\slash' a#b $HOME 日本=語", ["back\\slash", "a#b", "$HOME", "日本=語"]),
    ("$'two\\nlines' $'\\e[2J' $'\\xff'", ["two\\x0alines", "\\x1b[2J", "\\xff"]),
    ("k" * 1024, ["k" * 1024]),
], ids=["quotes", "dashes", "plain", "control", "longest"])
def test_keys_are_split_like_shell_words(cluster, typed, shown):
    reply = cluster.unknot("shell", input=f"lock {typed}").stdout
    assert re.fullmatch("granted" + "".join(rf" {re.escape(key)}=\d+" for key in shown) + "\n",
                        reply)


def test_a_thousand_keys_fit_in_one_request(cluster, shell):
    keys = [f"many/{number}" for number in range(1000)]
    assert list(shell(cluster).do("lock " + " ".join(keys)).tokens) == keys


def test_the_end_of_input_rolls_back(cluster, shell):
    waiter = shell(cluster)
    cluster.unknot("shell", input="lock s1/x s2/x s3/x\n")
    waiter.do("lock -n s1/x s2/x s3/x")


def test_busy_and_timeout_leave_the_transaction_as_it_was(cluster, shell):
    a, b, c = (shell(site) for site in cluster.sites)
    a.do("lock s1/x")
    b.do("lock s2/y")
    b.ask("lock -n s3/z s1/x", "busy")
    b.ask("lock -w 0 s1/x", "busy")
    b.ask("lock -w 0.01 s3/z s1/x", "timeout")
    c.do("lock s3/z")
    c.ask("lock -n s2/y", "busy")
    b.do("commit")


def test_a_victim_is_shown_the_cycle_and_keeps_its_locks(cluster, shell):
    payroll = shell(cluster[0], "--name", "payroll")
    billing = shell(cluster[1], env={"UNKNOT_NAME": "billing"})
    payroll.do("lock acct/7")
    billing.do("lock acct/3")
    cluster.enqueue(payroll, "lock acct/3")
    cycle = (f'deadlock billing[{billing.pid}] waits for "acct/7" held by payroll[{payroll.pid}], '
             f'which waits for "acct/3" held by billing[{billing.pid}]')
    assert billing.ask("lock acct/7") == cycle
    wait_until(lambda: cycle in cluster[1].log())
    billing.ask("lock other", "deadlock")
    assert not payroll.has_reply()
    billing.ask("commit", "deadlock")
    payroll.reply("granted")


def test_any_two_of_three(make_cluster, shell):
    cluster = make_cluster(1, strategy="generalized")
    a, b = shell(cluster), shell(cluster)
    a.do("lock r2")
    assert list(b.do("lock -k 2 r1 r2 r3").tokens) == ["r1", "r3"]


def test_prevention_needs_a_declaration(make_cluster, shell):
    cluster = make_cluster(2, strategy="prevention")
    a, b = shell(cluster[0]), shell(cluster[1])
    a.do("declare s1/x s2/y")
    b.do("declare s1/x s2/y")
    assert "other" in a.ask("lock other", "error")
    a.do("lock s1/x")
    b.ask("lock -w 0.02 s2/y", "timeout")
    b.send("lock s2/y")
    a.do("lock s2/y")
    a.do("commit")
    b.reply("granted")


def test_at_a_terminal_lines_are_edited_and_waits_cancelled(cluster, shell):
    holder = shell(cluster)
    holder.do("lock taken")
    with Terminal(program("unknot"), "shell", servers=cluster) as terminal:
        def enter(keys, expected):
            terminal.expect("unknot> ")
            terminal.type(keys)
            terminal.expect(expected)

        enter("ock é\x01l\n", "granted é=")
        enter("\x1b[A\n", "granted é=")
        with cluster.one_more_waiter():
            enter("lock taken\n", "taken")
        terminal.type("\x03")
        terminal.expect("cancelled")
        enter("half a line", "line")
        terminal.type("\x03")
        enter("check\n", "ok")
        holder.ask("lock -n é", "busy")
        terminal.expect("unknot> ")
        terminal.type("\x04")
        assert terminal.wait() == 0
    holder.do("lock -n é")


def test_declarations_are_bounded_and_the_transaction_goes_on(make_cluster, shell):
    session = shell(make_cluster(2, strategy="prevention"))
    lines = ["declare " + " ".join(f"{batch}/{n}/" + "k" * 1000 for n in range(900))
             for batch in range(10)]
    replies = [session.ask(line) for line in lines]
    assert replies[0] == "ok" and "at most 8 MiB" in replies[-1]
    assert session.ask("rollback") == "ok"
