#!/bin/sh
# Builds an opinet that needs no shared library, and copies it to the path given.
set -eu
destination=${1:?usage: static-binary.sh DESTINATION}
root=$(cd "$(dirname "$0")/.." && pwd)

# Only the last link differs from a release build, so all dependencies are reused.
cargo rustc --manifest-path "$root/Cargo.toml" --release --locked --package opinet --bin opinet \
    -- -C target-feature=+crt-static -C strip=symbols
cp "${CARGO_TARGET_DIR:-$root/target}/release/opinet" "$destination"
