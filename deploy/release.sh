#!/bin/sh
# Packs the static binary, its licences and the manual into an archive in the folder given.
# It needs Python 3, to gather the notices of what is linked.
set -eu
destination=${1:?usage: release.sh FOLDER}
root=$(cd "$(dirname "$0")/.." && pwd)
staging=$(mktemp -d)
trap 'rm -rf "$staging"' EXIT

"$root/deploy/static-binary.sh" "$staging/opinet"
name=$("$staging/opinet" --version | tr ' ' -)-$(uname -m)-linux
mkdir -p "$staging/$name" "$destination"
mv "$staging/opinet" "$staging/$name"
python3 "$root/deploy/notices.py" "$staging/$name"

# The last line has the sources that the manual links to.
git -C "$root" archive HEAD README.md ARCHITECTURE.md LICENSE-APACHE LICENSE-MIT \
    docs examples deploy proto/opinet \
    bench/bare_chain.rs model/src/links/law.rs |
    tar -x -C "$staging/$name"
tar -c -z -f "$destination/$name.tar.gz" -C "$staging" "$name"
echo "$destination/$name.tar.gz"
