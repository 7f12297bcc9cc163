#!/bin/sh
# Run the shell examples of the README and the manual in the current folder, which should be empty.
# Those of the demos need a clone, and run only with the argument "demos".
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
commands=$(awk '/^```/ { shell = /^```sh/; next } shell' "$checkout/README.md" "$checkout"/docs/*.md)
if [ "${1:-}" = demos ]; then
    ln -s "$checkout/demos" "$checkout/meshes" .
    sh -exc "$(echo "$commands" | grep demos/)"
else
    sh -exc "$(echo "$commands" | grep -v demos/)"
fi
