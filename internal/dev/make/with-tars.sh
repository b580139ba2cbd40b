#!/usr/bin/env bash
# Usage: with-tars.sh CORPUS 'TREE...' COMMAND...
# Runs a command with KARAPACE_TEST_CORPUS set to a folder of the trees as tars.
# The tests drop root, and so could not read all of the trees themselves.
set -euo pipefail
corpus=$1 trees=$2
shift 2

"$(dirname "$0")/corpus.sh" "$corpus" "$(grep -ow next <<<"$trees")"

tars=$(mktemp -d)
trap 'rm -rf "$tars"' EXIT
for tree in $trees; do
  tar -C "$corpus/$tree" -cf "$tars/$tree.tar" .
done
chmod -R a+rX "$tars"

KARAPACE_TEST_CORPUS=$tars "$@"
