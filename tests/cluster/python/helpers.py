"""What the Python package's cases share. test_python.py runs each in an interpreter of its own."""

import contextlib
import sys
import time

import unknot


@contextlib.contextmanager
def raises(kind, words=""):
    caught = []
    try:
        yield caught
    except kind as error:
        assert words in str(error), error
        caught.append(error)
    assert caught, f"no {kind.__name__}"


def is_free(key, shared=False):
    with unknot.connect() as session, contextlib.suppress(unknot.Busy):
        return bool(session.lock(key, shared=shared, timeout=0))
    return False


def await_writer(key):
    while is_free(key, shared=True):
        time.sleep(0.001)


def await_free(key):
    with unknot.connect() as session:
        session.lock(key)


def main(cases):
    cases[sys.argv[1]](*sys.argv[2:])
