#!/bin/sh
# Install the oldest release that pyproject.toml allows of every dependency, and run the tests with it.
# Further arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
.venv/bin/python - > "$work/floors.txt" <<'PYTHON'
import re, tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
for entry in project["dependencies"]:
    # A floor may exist only with a further digit or as a post-release, so pip takes its series.
    name, floor = re.match(r"([\w-]+)>=([\d.]+)", entry).groups()
    print(f"{name}=={floor}{'.0' * (2 - floor.count('.'))}.*")
PYTHON
.venv/bin/python -m venv "$work/venv"
"$work/venv/bin/pip" install --quiet --requirement "$work/floors.txt" meshio pytest pytest-xdist
"$work/venv/bin/pip" install --quiet --no-deps --no-build-isolation --editable .
"$work/venv/bin/pip" freeze | grep -i -E "^($(cut -d= -f1 "$work/floors.txt" | paste -s -d'|'))=="
PATH="$work/venv/bin:$PATH" RELAXFEM_CACHE="$work/cache" NUMBA_CACHE_DIR="$work/numba" \
    python -m pytest -q -n 2 --dist worksteal "$@"
