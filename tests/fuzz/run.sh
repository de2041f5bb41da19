#!/usr/bin/env bash
# Builds the fuzzers in BUILD and runs each TARGET (default: all) from the inputs in seeds/.
#
#     tests/fuzz/run.sh BUILD 2000 [TARGET]...    so many runs each, from $UNKNOT_SEED or 1
#     tests/fuzz/run.sh BUILD 300s [TARGET]...    so many seconds each, adding to BUILD/corpus
#
# A failing input is left in BUILD/failures. Replay it with BUILD/bin/fuzz_TARGET FILE, and once
# it is mended keep it in seeds/TARGET.
set -euo pipefail

if [ $# -lt 2 ] || ! [[ $2 =~ ^[1-9][0-9]*s?$ ]]; then
    echo "usage: tests/fuzz/run.sh BUILD RUNS|SECONDSs [frames|core|channel|config|state|gateway]..." >&2
    exit 64
fi
here=$(cd "$(dirname "$0")" && pwd)
build=$1 length=$2 seed=${UNKNOT_SEED:-1}
shift 2
[ $# -gt 0 ] || set -- frames core channel config state gateway

if [ ! -e "$build/build.ninja" ]; then
    cmake -S "$here/../.." -B "$build" -G Ninja -DCMAKE_C_COMPILER=clang -DUNKNOT_FUZZ=ON \
        -DUNKNOT_SANITIZE=address,undefined -DCMAKE_C_FLAGS_RELWITHDEBINFO="-O1 -g1" >/dev/null
fi
cmake --build "$build" --target "${@/#/fuzz_}"
mkdir -p "$build/failures"

status=0
for target in "$@"; do
    if [[ $length == *s ]]; then
        corpus=$build/corpus/$target limit=-max_total_time=${length%s}
    else
        corpus=$build/passing-corpus limit=-runs=$length
        rm -rf "$corpus"
    fi
    mkdir -p "$corpus"
    log=$build/fuzz_$target.log
    if "$build/bin/fuzz_$target" "$limit" -seed="$seed" -max_len=1024 -len_control=0 -timeout=60 \
        -reload=0 -print_funcs=0 -artifact_prefix="$build/failures/$target-" \
        "$corpus" "$here/seeds/$target" >"$log" 2>&1; then
        echo "fuzz_$target, seed $seed: $(tail -n 1 "$log")"
    else
        grep -v '^#[0-9]' "$log" >&2
        echo "fuzz_$target, seed $seed: FAILED" >&2
        status=1
    fi
done
exit $status
