#!/bin/sh
# Install the committed checkout as a wheel and from a git URL, each in a new environment elsewhere,
# and run the plate there on two ranks. Run it with Python 3.12 or newer as `python`.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone --quiet "$checkout" source
python -m pip wheel --quiet --no-deps --wheel-dir wheels ./source
cp source/demos/plate_hole.py .
rm -rf source

for origin in "$(ls wheels/relaxfem-*.whl)" "git+file://$checkout"; do
    python -m venv --clear environment
    environment/bin/pip install --quiet "$origin"
    echo "Installed from $origin:"
    environment/bin/mpirun -n 2 environment/bin/python plate_hole.py --steps 10 --overwrite >log 2>&1 \
        || { cat log; exit 1; }
    grep "reaction (MN/m)" log
done
