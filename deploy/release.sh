#!/bin/sh
# Packs the static binary, its licences and the manual into an archive in the folder given.
set -eu
destination=${1:?usage: release.sh FOLDER}
root=$(cd "$(dirname "$0")/.." && pwd)
staging=$(mktemp -d)
trap 'rm -rf "$staging"' EXIT

"$root/deploy/static-binary.sh" "$staging/opinet"
name=$("$staging/opinet" --version | tr ' ' -)-$(uname -m)-linux
mkdir -p "$staging/$name" "$destination"
mv "$staging/opinet" "$staging/$name"
git -C "$root" archive HEAD README.md LICENSE-APACHE LICENSE-MIT docs examples deploy proto/opinet |
    tar -x -C "$staging/$name"
tar -c -z -f "$destination/$name.tar.gz" -C "$staging" "$name"
echo "$destination/$name.tar.gz"
