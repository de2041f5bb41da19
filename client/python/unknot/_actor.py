"""Who is calling: a thread, a greenlet or an asyncio task.

The answer is kept in a context variable. That tells apart the calls that `asyncio.to_thread` and
web frameworks run for different tasks on one worker thread, since each gets a context of its own.
A context that is copied for another thread or task, or inherited through fork, starts afresh.
"""

from __future__ import annotations

import contextvars
import os
import sys
import threading
import weakref
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._transaction import Transaction

_actors_by_thread: weakref.WeakValueDictionary[int, weakref.WeakSet[Actor]] = (
    weakref.WeakValueDictionary())


def _runner() -> Any:
    """Looks only at modules that the program has imported itself."""
    asyncio = sys.modules.get("asyncio.tasks")
    if (hasattr(asyncio, "current_task") and asyncio and asyncio.events._get_running_loop()
            and (task := asyncio.current_task())):
        return task
    greenlet = getattr(sys.modules.get("greenlet"), "getcurrent", None)
    if greenlet and greenlet().parent is not None:
        return greenlet()
    return threading.current_thread()


class Actor:
    def __init__(self, runner: Any) -> None:
        self.runner = weakref.ref(runner)
        self.pid = os.getpid()
        self.inside: set[weakref.ref[Transaction]] = set()  # where it may have open blocks
        self._takes_turns = not isinstance(runner, threading.Thread)
        self._neighbours = _actors_by_thread.setdefault(threading.get_native_id(),
                                                        weakref.WeakSet())
        self._neighbours.add(self)

    def is_alive(self) -> bool:
        runner = self.runner()
        if runner is None:
            return False
        if isinstance(runner, threading.Thread):
            return runner.is_alive()
        return not (runner.dead if hasattr(runner, "dead") else runner.done())

    def stalled_with_thread(self) -> list[Actor]:
        """Those that cannot leave their blocks while this one keeps its thread waiting."""
        if len(self._neighbours) == 1:
            return [self]
        return [other for other in self._neighbours
                if other is self or self._takes_turns or other._takes_turns]


class Caller:
    """An actor, and its transaction with each Client. Only the actor's context keeps it alive."""

    def __init__(self, actor: Actor) -> None:
        self.actor = actor
        self.transactions: dict[object, Transaction] = {}


class _ThreadEnd:
    """Goes when its thread ends. The thread's context may live on, in its Thread object."""

    def __init__(self) -> None:
        self.callers: weakref.WeakSet[Caller] = weakref.WeakSet()

    def __del__(self) -> None:
        for caller in self.callers:
            caller.transactions.clear()


_this_thread = threading.local()
_caller: contextvars.ContextVar[Caller] = contextvars.ContextVar("unknot_caller")


def current_caller() -> Caller:
    runner = _runner()
    caller = _caller.get(None)
    if caller is None or caller.actor.runner() is not runner or caller.actor.pid != os.getpid():
        caller = Caller(Actor(runner))
        _caller.set(caller)
        if isinstance(runner, threading.Thread):
            if not hasattr(_this_thread, "end"):
                _this_thread.end = _ThreadEnd()
            _this_thread.end.callers.add(caller)
        elif hasattr(runner, "rawlink"):  # a greenlet of gevent's, whose context outlives it too
            runner.rawlink(lambda _, open_ones=caller.transactions: open_ones.clear())
    return caller
