#!/usr/bin/env bash
# Installs what is missing, then runs every check: linters, unit tests, simulations, fuzzers and
# real clusters, under AddressSanitizer and UBSan. Builds go to build/.
set -euo pipefail

cd "$(dirname "${BASH_SOURCE[0]}")/.."
if [ $# -gt 0 ]; then
    echo "usage: tests/run.sh (it takes no arguments)" >&2
    exit 64
fi
export UNKNOT_BUILD=$PWD/build/checked UNKNOT_RELEASE_BUILD=$PWD/build/release
export UNKNOT_OLD_BUILD=${UNKNOT_OLD_BUILD:-$PWD/build/old}
export PYTHONDONTWRITEBYTECODE=1
# With the default of 256 MiB, each process would keep touching new pages.
export ASAN_OPTIONS=quarantine_size_mb=16${ASAN_OPTIONS:+:$ASAN_OPTIONS}
fuzz_build=$PWD/build/fuzz

step() {
    echo "== $1 (at $SECONDS s)"
}

build() {
    cmake -S . -B "$1" -G Ninja -DUNKNOT_WERROR=ON "${@:2}" >/dev/null
    cmake --build "$1" -- --quiet
}

cluster_tests() {
    /usr/bin/python3 -m pytest -q -rs -p no:cacheprovider "$@"
}

step "Packages"
deploy/packages.sh build test peers delay package

step "Builds"
build "$UNKNOT_BUILD" -DUNKNOT_TESTS=ON -DUNKNOT_BENCH_PEERS=ON \
    -DUNKNOT_SANITIZE=address,undefined -DCMAKE_C_FLAGS_RELWITHDEBINFO="-O1 -g1"
(
    renice -n 19 $BASHPID >/dev/null
    build "$UNKNOT_RELEASE_BUILD" -DCMAKE_C_FLAGS_RELWITHDEBINFO="-O2 -DNDEBUG"
    # Without the history this says so, and the tests that need the last release are skipped.
    tests/release.sh "$UNKNOT_OLD_BUILD" || [ $? = 69 ]
) &
builds=$!

# It keeps every core busy, and its leases are short, so no other test runs beside it.
failed=0
step "Faults on real daemons"
cluster_tests tests/cluster/test_faults.py || failed=1
wait $builds

# The cluster tests mostly wait, so the work that needs no clock runs behind them.
(
    renice -n 19 $BASHPID >/dev/null
    failed=0
    ctest --test-dir "$UNKNOT_BUILD" --parallel "$(nproc)" --output-on-failure --no-tests=error || failed=1
    tests/fuzz/run.sh "$fuzz_build" 1000 | grep -v '^\[' || failed=1
    tests/lint.sh "$UNKNOT_BUILD" "$fuzz_build" && echo "The linters found nothing." || failed=1
    exit $failed
) >build/background.log 2>&1 &
background=$!

step "Real clusters"
cluster_tests -n 5 --dist loadfile --ignore tests/cluster/test_faults.py tests/cluster || failed=1

wait $background || failed=1
step "Unit tests, simulations, fuzzers and linters"
cat build/background.log

step "$([ $failed = 0 ] && echo "All passed" || echo "FAILED")"
exit $failed
