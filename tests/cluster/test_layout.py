"""The source stays small enough to read: in each folder, and in each knot of calls."""

import collections
import json
import pathlib
import shlex

from harness import BUILD, ROOT, run

FOLDER_FILES_MAX = 15
CIRCLE_FILES_MAX = 5


def test_no_folder_has_too_many_c_files():
    counts = collections.Counter(str(source.parent.relative_to(ROOT))
                                 for top in ("client", "daemon", "lib", "tests")
                                 for source in (ROOT / top).rglob("*.c"))
    assert counts["lib/base"] > 0
    assert {name: count for name, count in counts.items() if count > FOLDER_FILES_MAX} == {}


def objects_under(folder):
    """By source file, as the build last compiled them."""
    found = {}
    for entry in json.loads((BUILD / "compile_commands.json").read_text()):
        source, words = pathlib.Path(entry["file"]), shlex.split(entry["command"])
        if source.is_relative_to(folder):
            found[str(source.relative_to(folder))] = BUILD / words[words.index("-o") + 1]
    return found


def uses_among(objects):
    """For each file, the files that define a symbol which it needs."""
    def symbols(path, which):
        return run("nm", "--extern-only", "--just-symbols", which, path).stdout.split()
    homes = {symbol: name for name, path in objects.items()
             for symbol in symbols(path, "--defined-only")}
    return {name: {homes[symbol] for symbol in symbols(path, "--undefined-only") if symbol in homes}
            for name, path in objects.items()}


def circles(uses):
    """The largest sets of files in which each reaches every other."""
    reach = {name: {name, *used} for name, used in uses.items()}
    for middle in reach:
        for reached in reach.values():
            if middle in reached:
                reached |= reach[middle]
    return {frozenset(other for other in reach[name] if name in reach[other]) for name in reach}


def test_circles_are_found():
    uses = {"a": {"b"}, "b": {"c"}, "c": {"a", "d"}, "d": set()}
    assert circles(uses) == {frozenset("abc"), frozenset("d")}


def test_the_core_has_no_large_circle():
    uses = uses_among(objects_under(ROOT / "lib/core"))
    assert uses["site.c"]
    assert [sorted(circle) for circle in circles(uses) if len(circle) > CIRCLE_FILES_MAX] == []
