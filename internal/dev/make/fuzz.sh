#!/usr/bin/env bash
# Usage: fuzz.sh TIME
# Fuzzes each target below the current folder in turn, since Go takes one at a time.
set -euo pipefail
time=$1
log=$(mktemp)
trap 'rm -f "$log"' EXIT

fuzz() { "${GO:-go}" test -trimpath -run '^$' -fuzz "^$2\$" -fuzztime "$time" "$1" 2>&1 | tee "$log"; }

# Now and then, Go 1.26 reports the end of -fuzztime as a failure.
only_ran_out_of_time() { grep -qx ' *context deadline exceeded' "$log" && ! grep -q 'Failing input' "$log"; }

grep -rHo --include='*_test.go' '^func Fuzz[A-Za-z0-9]*' . | while IFS=' :' read -r file _ target; do
  echo "${file%/*} $target"
  if ! fuzz "${file%/*}" "$target"; then
    only_ran_out_of_time || exit 1
    fuzz "${file%/*}" "$target"
  fi
done
