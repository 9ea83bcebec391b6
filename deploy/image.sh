#!/bin/sh
# Builds the container image, with the tag given or else `opinet`. Nothing is pulled.
set -eu
here=$(dirname "$0")
context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT

"$here/static-binary.sh" "$context/opinet"
mkdir "$context/runs"
cp "$here/Dockerfile" "$context"
docker build --tag "${1:-opinet}" "$context"
