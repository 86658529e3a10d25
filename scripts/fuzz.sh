#!/usr/bin/env bash
# Runs every fuzz target in turn. Usage: scripts/fuzz.sh [TIME-FOR-EACH]
set -euo pipefail
cd "$(dirname "$0")/.."
git grep -oE '^func Fuzz\w+' -- '*_test.go' | while IFS=: read -r file declaration; do
  target=${declaration#func }
  echo "== $(dirname "$file") $target"
  go test "./$(dirname "$file")" -run '^$' -fuzz "^$target\$" -fuzztime "${1:-2m}" -fuzzminimizetime 1x </dev/null | tail -n 3
done
