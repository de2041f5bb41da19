"""`unknot gateway` as an HTTP server: who may call it, and what it makes of bad input."""

import json
import re
import signal
import socket

from harness import free_port, run, wait_until
from harness.gateway import Gateway

BEGIN = b"POST /v1/transactions HTTP/1.1\r\n"
JSON = b"Content-Type: application/json\r\n"


def read_all(connection):
    return b"".join(iter(lambda: connection.recv(1 << 16), b""))


def exchange(gateway, request):
    """The code and the body of each answer, until the gateway closes."""
    with gateway.connect() as caller:
        caller.socket.sendall(request)
        caller.socket.shutdown(socket.SHUT_WR)
        answers = re.findall(rb"HTTP/1.1 (\d+) .*?\r\n\r\n(.*?)\n", read_all(caller.socket), re.S)
    return [(int(code), json.loads(body)) for code, body in answers]


def post(path, body, headers=JSON, method=b"POST"):
    return b"%s %s HTTP/1.1\r\n%sContent-Length: %d\r\n\r\n%s" % (
        method, path.encode(), headers, len(body), body)


def test_bad_input_is_refused_with_its_cause_and_changes_no_lock(cluster, gateway):
    mine = gateway.begin()
    mine.do("lock", key="held")
    lock, commit, good = mine.path("lock"), mine.path("commit"), b'{"keys": ["a"]}'
    bad_fields = {
        b'{"keys": ["a"': "not valid JSON", b'{"key": "\xff"}': "not valid JSON",
        b"[" * 100000: "not valid JSON", b'{"key": "a", "key": "b"}': "duplicate",
        b'["a"]': "object", b"": '"keys"', b'{"keys": []}': "at least one",
        b'{"keys": "a"}': "array",
        b'{"keys": ["a", 1]}': "string", b'{"keys": ["a", ""]}': "empty",
        b'{"key": "a\\u0000"}': "NUL", b'{"key": "%s"}' % (b"x" * 1025): "too long",
        b'{"key": "a", "timeout": 1}': '"timeout" is an unknown field',
        b'{"key": "a", "timeout_ms": -1}': "timeout_ms",
        b'{"key": "a", "timeout_ms": 1e300}': "whole",
        b'{"key": "a", "timeout_ms": 0.5}': "whole", b'{"key": "a", "timeout_ms": "1"}': "whole",
        b'{"key": "a", "mode": "write"}': "unknown mode", b'{"key": "a", "need": 2}': "need",
        b'{"key": "a", "limit": 0}': "limit", b'{"key": "a", "limit": 1001}': "limit",
        b'{"keys": ["a", "b"], "limit": 2}': "one key", b'{"key": "a", "tree": 1}': "tree",
        b'{"key": "a//b", "tree": true}': "empty part",
        b'{"key": "a", "note": "%s"}' % (b"x" * 1025): "note",
    }
    cases = [(post(lock, body), 400, cause) for body, cause in bad_fields.items()] + [
        (post(commit, good), 400, "takes none"),
        (post(mine.path("downgrade"), good), 400, "not held"),
        (post("/v1/transactions", b'{"name": ""}'), 400, "name"),
        (post("/v1/transactions", b'{"priority": 2147483648}'), 400, "priority"),
        (post("/v1/transactions", b'{"retry_of": ""}'), 404, "unknown transaction id"),
        (post(commit.replace(mine.id, mine.id[:-1]), b""), 404, "unknown transaction id"),
        (post(commit + "/", b""), 404, "unknown route"),
        (post(commit, b"", method=b"GET"), 405, "POST"),
        (post(commit, b"", method=b"OPTIONS"), 405, "POST"),
        (post(commit, b" " * (4 << 20)), 413, "limit is 262144"),
        (post(commit, b"", b"Cookie: %s\r\n" % (b"x" * 20000)), 431, "limit is 16384"),
        (post(commit, b"", b"Transfer-Encoding: chunked\r\n"), 400, "twice"),
        (post(commit, b"", b"Transfer-Encoding: gzip\r\n"), 400, "gzip"),
        (post(commit, b"", b"Host : localhost\r\n"), 400, "not a header"),
        (BEGIN + b"Content-Length: -1\r\n\r\n", 400, "not a length"),
        (BEGIN + b"Transfer-Encoding: chunked\r\n\r\nfffffffffffffffff\r\n", 413, "limit"),
        (b"\x16\x03\x01 hello\r\n\r\n", 400, "request line"),
        # Each way in which a page can send a request.
        (post(commit, b"", b"Origin: https://example.com\r\n"), 403, "web pages"),
        (post(commit, b"", b"Origin: null\r\n"), 403, "web pages"),
        (post(commit, b"", b"Sec-Fetch-Site: same-origin\r\n"), 403, "web pages"),
        (post(commit, b"", b"Host: localhost.example.com:80\r\n"), 421, "Host"),
        (post(lock, good, b"Content-Type: text/plain; application/json\r\n"), 415, "Content-Type"),
        (post(lock, good, b""), 415, "Content-Type"),
    ]
    for request, code, cause in cases:
        (answer,) = exchange(gateway, request)
        assert (answer[0], answer[1]["status"]) == (code, "error"), (request[:200], answer)
        assert cause in answer[1]["message"], request[:200]
    assert [lock["key"] for lock in cluster.report("locks")["locks"]] == ["held"]
    mine.do("commit")


def test_requests_may_be_pipelined_chunked_or_of_http_1_0(gateway):
    chunked = (BEGIN + JSON + b"Transfer-Encoding: chunked\r\n\r\n"
               b'3;x\r\n{"n\r\nA\r\name": "n"}\r\n0\r\nTrailer: 1\r\n\r\n')
    answers = exchange(gateway, (chunked + post("/", b"{}") + BEGIN + b"\r\n") * 50
                       + b"POST /v1/transactions HTTP/1.0\r\n\r\n" + chunked)
    assert [code for code, _ in answers] == [200, 404, 200] * 50 + [200]
    assert len({body["id"] for _, body in answers if "id" in body}) == 101


def test_a_caller_that_expects_it_is_told_to_continue(gateway):
    connection = gateway.connect().socket
    connection.sendall(post("/v1/transactions", b"{}", JSON + b"Expect: 100-continue\r\n")[:-2])
    assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
    connection.sendall(b"{}")
    assert connection.recv(1000).startswith(b"HTTP/1.1 200 ")


def test_a_caller_that_runs_far_ahead_of_its_answers_is_cut_off(cluster, gateway, shell):
    mine = gateway.begin()
    shell(cluster).do("lock a")
    with cluster.one_more_waiter():
        caller = mine.send("lock", key="a")
    caller.socket.sendall(b"x" * (1 << 20))
    caller.answer("cancelled")
    mine.do("rollback")


def test_it_listens_on_a_unix_socket_or_loopback_unless_given_tls(cluster, folder):
    with Gateway(cluster, address=f"unix:{folder}/gateway") as gateway:
        assert exchange(gateway, BEGIN + b"Host: any\r\n\r\n")[0][0] == 200
        assert "in use" in cluster.unknot("gateway", "--listen", gateway.address, status=71).stderr
    assert not (folder / "gateway").exists()
    for address in ("0.0.0.0:7468", "[::]:7468", "192.0.2.1:7468"):
        assert "TLS" in cluster.unknot("gateway", "--listen", address, status=64).stderr
    assert "--tls-ca" in cluster.unknot("gateway", "--tls-cert", "a", "--tls-key", "b",
                                        status=64).stderr


def test_under_tls_callers_show_a_certificate_and_hup_reloads(cluster, shell, folder, cleanup):
    def certify(name):
        run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
            "-nodes", "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1",
            "-keyout", f"{name}.key", "-out", f"{name}.crt", cwd=folder)

    def curl(*flags, path=""):
        return run("curl", "-sS", "--noproxy", "*", "--cacert", "gateway.crt", *flags, "-XPOST",
                   f"https://{address}/v1/transactions{path}", cwd=folder, status=None)

    certify("gateway")
    for name in ("ours", "theirs"):
        cluster.unknot("certs", "--dir", folder / name)
    address = f"127.0.0.1:{free_port()}"
    gateway = cleanup.enter_context(Gateway(
        cluster, "--tls-cert", folder / "gateway.crt", "--tls-key", folder / "gateway.key",
        "--tls-ca", folder / "ours/ca.crt", address=address))
    ours = "--cert", "ours/client.crt", "--key", "ours/client.key"
    mine = json.loads(curl(*ours).stdout)["id"]
    shell(cluster).do("lock a")
    assert curl(*ours, "-m", "0.5", "--json", '{"key": "a"}', path=f"/{mine}/lock").returncode == 28
    wait_until(lambda: not cluster.waiters("a"))
    assert json.loads(curl(*ours, "--http1.0", path=f"/{mine}/commit").stdout)["status"] == "ok"
    assert curl().returncode and curl(*(word.replace("ours", "theirs") for word in ours)).returncode

    (folder / "gateway.key").write_text("spoilt")
    gateway.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "keeping the present certificates: --tls-key" in gateway.log())
    assert curl(*ours).returncode == 0
    certify("gateway")
    assert curl(*ours).returncode
    gateway.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "reloaded" in gateway.log())
    assert curl(*ours).returncode == 0
