#!/usr/bin/env bash
# release.sh FOLDER builds the last release from this repository's history, unless FOLDER has it.
# It leaves bin/, lib/ and source/ there. If the history lacks the release, it exits with 69.
set -euo pipefail

commit=16bf452
if [ $# -ne 1 ]; then
    echo "usage: tests/release.sh FOLDER" >&2
    exit 64
fi
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
mkdir -p "$1"
cd "$1"

exec 9>lock
flock 9
[ -e "built-$commit" ] && exit 0

if ! git -C "$root" cat-file -e "$commit^{commit}" 2>/dev/null; then
    echo "release $commit is not in this copy's history: use a full clone, or git fetch --unshallow" >&2
    exit 69
fi
rm -rf source CMakeCache.txt built-*
mkdir source
git -C "$root" archive "$commit" | tar -x -C source

# With RUNPATH in place of RPATH, LD_LIBRARY_PATH can put another libunknot under these programs.
cmake -S source -B . -G Ninja -DCMAKE_BUILD_TYPE=None -DUNKNOT_TESTS=ON \
    -DCMAKE_EXE_LINKER_FLAGS=-Wl,--enable-new-dtags >/dev/null
cmake --build . --target unknotd unknot_cli library_cases teller crowd event_loop -- --quiet
touch "built-$commit"
