"""A link that can stall and break."""

import asyncio
import contextlib
import socket
import struct
import subprocess
import threading

import pytest

from .processes import PATIENCE, free_port, servers_of


class Proxy:
    """Forwards to a loopback address, from a loopback port or from the Unix socket `path`.

    A session learns the sites' own addresses, and would go round a stalled proxy. To cut one off,
    give the proxy a `path` and start the client with the prefix `only_route`.
    """

    def __init__(self, target, path=None):
        host, _, port = servers_of(target).rpartition(":")
        self._target = host, int(port)
        self._links = set()
        self._refusing = self._ignoring = False
        self._flowing = asyncio.Event()
        self._flowing.set()
        self.accepted = 0
        self._loop = asyncio.new_event_loop()
        if path:
            self.address = f"unix:{path}"
            listening = asyncio.start_unix_server(self._serve, path)
        else:
            port = free_port()
            self.address = f"127.0.0.1:{port}"
            listening = asyncio.start_server(self._serve, "127.0.0.1", port)
        self.servers = self.address
        self._server = self._loop.run_until_complete(listening)
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._await(self._shut())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    @property
    def only_route(self):
        """A command prefix that leaves a program no network but Unix sockets."""
        for prefix in (["unshare", "--net"], ["unshare", "--map-root-user", "--net"]):
            if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
                return prefix
        pytest.skip("this user cannot make a network namespace")

    def stall(self):
        """Holds all bytes back, both ways, on old and new connections."""
        self._call(self._flowing.clear)

    def refuse(self):
        """Closes new connections at once."""
        self._refusing = True

    def ignore(self):
        """Leaves new connections unanswered, as a firewall does. Old ones go on."""
        self._ignoring = True

    def resume(self):
        """Ends a stall or a refusal."""
        self._refusing = False
        self._call(self._flowing.set)

    def reset(self):
        """Breaks every connection, and drops what a stall held back."""
        self._await(self._break_links())

    def _await(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE)

    def _call(self, function):
        async def call():
            function()
        self._await(call())

    async def _break_links(self):
        for link in self._links:
            link.cancel()
        await asyncio.gather(*self._links, return_exceptions=True)

    async def _shut(self):
        self._server.close()
        await self._break_links()

    async def _serve(self, client_in, client_out):
        self.accepted += 1
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.ExitStack() as stack:
            stack.callback(self._abort, client_out)
            if self._refusing:
                return
            self._links.add(asyncio.current_task())
            stack.callback(self._links.remove, asyncio.current_task())
            if self._ignoring:
                await asyncio.Event().wait()
            server_in, server_out = await asyncio.open_connection(*self._target)
            stack.callback(self._abort, server_out)
            await asyncio.gather(self._pump(client_in, server_out),
                                 self._pump(server_in, client_out))

    async def _pump(self, source, sink):
        with contextlib.suppress(OSError):
            while data := await source.read(1 << 16):
                await self._flowing.wait()
                sink.write(data)
                await sink.drain()
        await self._flowing.wait()
        sink.close()

    @staticmethod
    def _abort(writer):
        if not writer.is_closing():
            no_linger = struct.pack("ii", 1, 0)
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                                                       no_linger)
            writer.transport.abort()
