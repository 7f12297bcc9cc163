#!/bin/sh
# Build .venv from requirements.lock, unless it is current. PYTHON chooses the interpreter.
set -eu
cd "$(dirname "$0")/.."

if [ "$(uname -sm)" != "Linux x86_64" ]; then
    echo "The DOLFINx wheel exists only for Linux on x86_64. Get DOLFINx 0.11 from conda-forge," >&2
    echo "Spack or its official image, and add relaxfem to it: see docs/install.md." >&2
    exit 1
fi
sh scripts/system-packages.sh

wanted=$({ pwd; cat requirements.lock pyproject.toml; } | cksum)
if [ -x .venv/bin/python ] && [ "$(cat .venv/installed 2>/dev/null)" = "$wanted" ]; then
    exit 0
fi

candidates() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    printf '%s\n' python3.12 python3.13 python3 python3.14
    for folder in "${PYENV_ROOT:-$HOME/.pyenv}/versions" "$(uv python dir 2>/dev/null || true)"; do
        [ -z "$folder" ] || printf '%s\n' "$folder"/*/bin/python3
    done
}
python=$(candidates | while read -r candidate; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
        echo "$candidate"
        break
    fi
done)
if [ -z "$python" ]; then
    echo "relaxfem needs Python 3.12 or newer. Install one, for instance with" >&2
    echo "'uv python install 3.12' or 'pyenv install 3.12', or name yours: make PYTHON=/path/to/python" >&2
    exit 1
fi

# Forms are compiled against Python's headers, which Debian packages apart, as it does venv.
complete='import ensurepip, os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")'
if ! "$python" -c "$complete" 2>/dev/null; then
    version=$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')
    sh scripts/system-packages.sh "python$version-venv" "python$version-dev"
fi

"$python" -m venv --clear .venv
.venv/bin/python -m pip install --quiet --no-deps --requirement requirements.lock
.venv/bin/python -m pip install --quiet --no-deps --no-build-isolation --editable .
.venv/bin/python -m compileall -q relaxfem # as pip does, also where Python is told to keep no bytecode
echo "$wanted" > .venv/installed
