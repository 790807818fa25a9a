#!/bin/sh
# Build .venv from the pinned, hashed requirements. PYTHON=/path/to/python picks the interpreter.
set -eu
cd "$(dirname "$0")/.."

fail() { echo "error: $*" >&2; exit 1; }

suitable() { "$1" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }

find_python() {
    # pyenv and uv keep interpreters that are not on the PATH. The pins were resolved for 3.12.
    for version in 3.12 3.13 3.14; do
        for python in "python$version" \
            "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python \
            "$HOME/.local/share/uv/python/cpython-$version".*/bin/python; do
            if suitable "$python"; then echo "$python"; return; fi
        done
    done
    for python in python3 python; do
        if suitable "$python"; then echo "$python"; return; fi
    done
    fail "found no Python 3.12 or later with venv; install one (on Debian 13 or Ubuntu 24.04:" \
        "sudo apt-get install python3-venv python3-dev), or name it with PYTHON=..."
}

glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null | cut -d. -f2)
[ "$(uname -sm)" = "Linux x86_64" ] && [ "${glibc:-0}" -ge 34 ] ||
    fail "the DOLFINx wheel needs Linux on x86-64 with glibc 2.34 or later;" \
        "see docs/installation.md for conda and Docker"

wanted=$(cat requirements/run.txt requirements/dev.txt pyproject.toml | cksum)$PWD
if [ "$(cat .venv/.installed 2>/dev/null)" != "$wanted" ]; then
    if ! suitable .venv/bin/python || ! .venv/bin/pip --version >/dev/null 2>&1; then
        python=${PYTHON:-$(find_python)}
        suitable "$python" || fail "$python is not Python 3.12 or later with venv; name another"
        echo "Making .venv with $("$python" --version)"
        "$python" -m venv --clear .venv
    fi
    echo "Installing the pinned requirements, which takes a few minutes"
    .venv/bin/python -m pip install --quiet --require-hashes --no-deps \
        -r requirements/run.txt -r requirements/dev.txt
    .venv/bin/python -m pip install --quiet --no-deps --no-build-isolation --editable .
    .venv/bin/python -m compileall -q fem_territory
    echo "$wanted" > .venv/.installed
fi

missing=$(.venv/bin/python -m fem_territory.runtime.system)
[ -n "$missing" ] || exit 0
command="apt-get update && apt-get install -y --no-install-recommends $missing"
# Only root, as in a container, can be spared the step.
if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    echo "Installing missing system packages: $command"
    DEBIAN_FRONTEND=noninteractive sh -c "$command" >/dev/null
else
    fail "system packages are missing; on Debian or Ubuntu run: sudo sh -c '$command'"
fi
