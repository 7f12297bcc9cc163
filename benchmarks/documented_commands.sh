#!/bin/sh
# Run every shell example of the tutorial and of the page on commands, into a new out/.
set -eu
cd "$(dirname "$0")/.."
[ ! -e out ] || { echo "Move out/ away first." >&2; exit 2; }
sh -exc "$(awk '/^```/ { shell = /^```sh/; next } shell' docs/running.md docs/tutorial.md)"
