#!/bin/sh
# Install the compiler and the libraries that gmsh and PyVista load, or print the command that does.
set -eu
PATH="$PATH:/sbin:/usr/sbin"

missing=""
{ command -v cc && echo '#include <math.h>' | cc -E - ; } >/dev/null 2>&1 || missing="gcc libc6-dev"
libraries=$(ldconfig -p 2>/dev/null || true)
for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libgomp.so.1:libgomp1 \
    libXrender.so.1:libxrender1 libXcursor.so.1:libxcursor1 libXft.so.2:libxft2 \
    libXinerama.so.1:libxinerama1 libOSMesa.so:libosmesa6; do
    case "$libraries" in *"${pair%:*}"*) ;; *) missing="$missing ${pair#*:}" ;; esac
done
missing="$missing${*:+ $*}"
[ -n "$missing" ] || exit 0

install="apt-get update && apt-get install -y --no-install-recommends $missing"
if ! command -v apt-get >/dev/null; then
    echo "Install your distribution's equivalents of these Debian packages: $missing" >&2
    exit 1
elif [ "$(id -u)" = 0 ]; then
    DEBIAN_FRONTEND=noninteractive sh -c "$install"
elif sudo -n true 2>/dev/null; then
    sudo -n DEBIAN_FRONTEND=noninteractive sh -c "$install"
else
    printf 'Some system packages are missing. Run this, and then try again:\n  sudo sh -c "%s"\n' "$install" >&2
    exit 1
fi
