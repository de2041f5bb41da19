"""The last release's own tests, unchanged, on mixtures of its parts and today's."""

import re
import shlex
import sys

import pytest

from harness import BUILD, PATIENCE, run

LIBRARY = ["test_library.py::test_case", "test_library.py::test_the_event_loop_example",
           "test_python.py::test_case", "test_python.py::test_a_loss_is_told_and_raised"]
COMMANDS = ["test_shell.py", "test_inspect.py"]
# These try sizes, not the interface.
LARGE = ["200000", "of_500", "thousand"]
# This takes 2 for a number that is no mode. It is one now, if both library and daemon are new.
OUTDATED = ["bad_requests_name_the_cause"]
# The release's own shell can lose a ^C or a ^D on a busy machine.
RACY = ["at_a_terminal_lines"]
# This reads the log as soon as it has its answer. A thread writes the log now, a moment later.
HASTY = ["a_victim_is_shown_the_cycle"]


def loading(library):
    """The variables that put it under a program. A sanitizer's runtime must come first."""
    runtime = re.search(r"=> (\S*libasan\S*)", run("ldd", library / "libunknot.so").stdout)
    return {"LD_LIBRARY_PATH": library, "LD_PRELOAD": runtime[1] if runtime else ""}


def mix(folder, old_build, daemon, command, library):
    """Lays out a build folder whose parts come from the builds named. The rest is old."""
    (folder / "lib").symlink_to(library / "lib")
    (folder / "bin").mkdir()
    (folder / "bin/unknotd").symlink_to(daemon / "bin/unknotd")
    variables = " ".join(f"{name}={shlex.quote(str(value))}"
                         for name, value in loading(library / "lib").items())
    sources = {"unknot": command, "library_cases": old_build, "event_loop": old_build,
               "crowd": old_build}
    for name, build in sources.items():
        script = folder / "bin" / name
        program = shlex.quote(str(build / "bin" / name))
        script.write_text(f'#!/bin/sh\n{variables} exec {program} "$@"\n')
        script.chmod(0o755)


def test_an_old_program_can_be_given_the_new_library(old_build):
    loaded = run("ldd", old_build / "bin/library_cases", env={"LD_LIBRARY_PATH": BUILD / "lib"})
    assert f"libunknot.so.0 => {BUILD}/lib/" in loaded.stdout


@pytest.mark.parametrize("daemon, command, library, tests", [
    ("new", "old", "old", LIBRARY + COMMANDS),
    ("new", "old", "new", LIBRARY + COMMANDS[:1]),
    ("old", "new", "new", LIBRARY + COMMANDS),
], ids=["old-clients-on-new-daemons", "old-programs-on-the-new-library",
        "new-clients-on-old-daemons"])
def test_the_release_s_tests_pass(old_build, folder, daemon, command, library, tests):
    builds = {"old": old_build, "new": BUILD}
    mix(folder, old_build, builds[daemon], builds[command], builds[library])
    left_out = LARGE + (OUTDATED if daemon == library == "new" else [])
    left_out += RACY if command == "old" else []
    left_out += HASTY if daemon == "new" else []
    run(sys.executable, "-B", "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests,
        "-k", " and ".join(f"not {words}" for words in left_out),
        cwd=old_build / "source/tests/cluster", timeout=20 * PATIENCE,
        env={"UNKNOT_BUILD": folder, "UNKNOT_PATIENCE": PATIENCE})
