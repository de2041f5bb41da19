#!/usr/bin/env bash
# Makes sure that the packages of each GROUP are there: build, test, peers, delay or package.
# On Debian it installs the missing ones, as root or with sudo. Elsewhere it names them.
set -euo pipefail

packages_of() {
    case $1 in
    build)
        echo gcc libc6-dev make cmake pkg-config libevent-dev libprotobuf-c-dev \
            protobuf-c-compiler libssl-dev libinih-dev libxxhash-dev libjansson-dev libedit-dev scdoc
        ;;
    test)
        echo check ninja-build g++ git clang clang-format clang-tidy libclang-rt-dev shellcheck \
            flake8 mypy python3 python3-pytest python3-pytest-xdist python3-protobuf protobuf-compiler python3-venv \
            python3-gevent python3-pip python3-setuptools python3-wheel iproute2 nftables procps curl openssl \
            libsqlite3-dev musl-tools libfaketime etcd-server etcd-client chromium prometheus systemd man-db \
            nodejs python3-jsonschema python3-yaml
        ;;
    peers) echo python3 python3-redis libhiredis-dev libpq-dev redis-server postgresql etcd-server ;;
    delay) echo iproute2 vde-switch vde-wirefilter ;;
    package) echo dpkg-dev file ;;
    *)
        echo "packages.sh: no group '$1'; choose from build, test, peers, delay and package" >&2
        return 64
        ;;
    esac
}

wanted=()
for group in "$@"; do
    names=$(packages_of "$group")
    read -ra more <<<"$names"
    wanted+=("${more[@]}")
done

if ! command -v dpkg-query >/dev/null || ! command -v apt-get >/dev/null; then
    echo "This is not Debian. Unknot needs your system's equivalents of: ${wanted[*]}" >&2
    exit 0
fi

missing=()
for package in "${wanted[@]}"; do
    status=$(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null || true)
    grep -qx installed <<<"$status" || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
if [ "$(id -u)" != 0 ]; then
    if ! command -v sudo >/dev/null; then
        echo "Ask an administrator to run: apt-get install ${missing[*]}" >&2
        exit 69
    fi
    as_root=(sudo)
fi

# Debian starts a server as soon as it is installed. The tests start their own, on loopback.
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ]; then
    trap '"${as_root[@]}" rm -f $policy' EXIT
    printf '#!/bin/sh\nexit 101\n' | "${as_root[@]}" install -m 755 /dev/stdin $policy
fi

echo "Installing ${missing[*]}" >&2
"${as_root[@]}" apt-get update -qq >&2
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
