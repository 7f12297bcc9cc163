#!/bin/sh
# Build and run the Dockerfile without a Docker engine: buildah, on a base that debootstrap makes.
# It needs root, debootstrap and buildah.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf --one-file-system "$scratch"' EXIT
export BUILDAH_ISOLATION=chroot
buildah="buildah --root $scratch/storage --runroot $scratch/run --storage-driver vfs"

debootstrap --variant=minbase trixie "$scratch/root" >"$scratch/debootstrap.log"
# Trust the certificates that this host has added, in case its package index needs one.
mkdir -p "$scratch/root/usr/local/share"
[ ! -d /usr/local/share/ca-certificates ] || cp -r /usr/local/share/ca-certificates "$scratch/root/usr/local/share"
base=$($buildah from scratch)
$buildah add --quiet "$base" "$scratch/root" /
$buildah commit --quiet --rm "$base" bare-debian
$buildah bud --from localhost/bare-debian --tag relaxfem "$checkout"

container=$($buildah from relaxfem)
default=$($buildah inspect --format '{{range .OCIv1.Config.Cmd}}{{.}} {{end}}' "$container")
$buildah run "$container" id
# shellcheck disable=SC2086
$buildah run "$container" $default

# A case from a mounted folder, as a user that the image does not know.
cp -r "$checkout/tests/reference" "$scratch/case"
chown -R 4321 "$scratch/case"
$buildah run --user 4321:4321 --volume "$scratch/case:/data" "$($buildah from relaxfem)" \
    mpirun -n 2 relaxfem run plate_5mm.toml --out result
tail -n 1 "$scratch/case/result/history.csv"
