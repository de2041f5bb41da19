"""A crowd that connects under TLS holds up neither the connected nor another site."""

import contextlib
import socket
import ssl
import statistics
import struct

from harness import Cluster, raw, unknot, wait_until
from harness.processes import PATIENCE
from harness.raw import Wire, tls_context

CROWD = 300
SO_TIMESTAMPNS = 35


def first_flight(context):
    output = ssl.MemoryBIO()
    with contextlib.suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), output).do_handshake()
    return output.read()


def answered_at(connection):
    """By the kernel's stamp, so that it does not matter how soon we look."""
    _, [(_, _, stamp)], _, _ = connection.recvmsg(1, 64, socket.MSG_PEEK)
    return struct.unpack("@ll", stamp)


def test_handshakes_wait_for_requests_and_links(folder, cleanup):
    unknot("certs", "--dir", folder, "--site", "s1")
    site = cleanup.enter_context(Cluster(1, tls=folder, lease="60s", handshake_timeout="60s"))[0]
    as_client, as_site = tls_context(folder, "client"), tls_context(folder, "site-s1")
    as_site.set_alpn_protocols(["unknot-link"])
    wire = cleanup.enter_context(Wire(site, as_client)).greet()
    host, port = site.address.split(":")
    link, *crowd = (cleanup.enter_context(socket.create_connection((host, port), PATIENCE))
                    for _ in range(1 + CROWD))
    connected = cleanup.enter_context(socket.fromfd(wire.socket.fileno(), socket.AF_INET,
                                                    socket.SOCK_STREAM))
    connected.settimeout(PATIENCE)
    for connection in (connected, link, *crowd):
        connection.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    wait_until(lambda: site.metric("unknot_accepted_connections_total") == 2 + CROWD)

    # The site finds them all at once, with these two in the middle of the crowd.
    site.pause()
    for number, connection in enumerate(crowd):
        connection.sendall(first_flight(as_client))
        if number == CROWD // 2:
            link.sendall(first_flight(as_site))
            wire.send(raw.pack(raw.REQUEST, kind="PING"))
    site.resume()

    stamps = [answered_at(connection) for connection in crowd]
    assert max(answered_at(connected), answered_at(link)) < sorted(stamps)[CROWD // 3]
    older, newer = stamps[:CROWD // 2], stamps[CROWD // 2:]
    assert statistics.median_low(newer) < statistics.median_low(older), "the newest goes first"
