#!/bin/sh
# Install the committed checkout as a wheel and from a git URL, each in a new environment elsewhere.
# In an empty folder, run the manual's commands and every example. It needs Python 3.12 as `python`.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone --quiet "$checkout" source
python -m pip wheel --quiet --no-deps --wheel-dir wheels ./source
rm -rf source

trial() {
    sh "$checkout/benchmarks/documented_commands.sh" || return 1
    for name in $(relaxfem example | awk '/^[a-z]/ { print $1 }'); do
        next=$(relaxfem example "$name" "all/$name" | tail -n 1)
        sh -exc "$next" || return 1
    done
}

for origin in "$(ls wheels/relaxfem-*.whl)" "git+file://$checkout"; do
    python -m venv --clear environment
    environment/bin/pip install --quiet "$origin"
    rm -rf empty && mkdir empty
    (cd empty && PATH="$scratch/environment/bin:$PATH" && trial) >log 2>&1 || { cat log; exit 1; }
    echo "From $origin: $(grep -c '^+ ' log) commands ran."
done
