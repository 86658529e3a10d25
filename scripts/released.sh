#!/usr/bin/env bash
# Works with the first release, which this tree must stay compatible with.
#
#   scripts/released.sh upgrade   upgrades running clusters of the release, a member at a time
#   scripts/released.sh record    has the release write the committed fixtures and baselines anew
#
# Both build the release from the history. Without it they exit with status 3.
set -euo pipefail
cd "$(dirname "$0")/.."
release=feee5bc
tests=$PWD/internal/testing/released

case ${1-} in
  upgrade | record) ;;
  *) sed -n '2,7s/^# \{0,1\}//p' "$0" >&2; exit 2 ;;
esac
if ! git cat-file -e "$release^{commit}" 2>/dev/null; then
  echo "The history here lacks the release, $release. In a shallow clone, run: git fetch --unshallow" >&2
  exit 3
fi
old=$(mktemp -d)
trap 'rm -rf "$old"' EXIT
git archive "$release" | tar -x -C "$old"
go -C "$old" build -ldflags=-w -o wcast ./cmd/wcast

if [ "$1" = upgrade ]; then
  go test "$tests" -count=1 -run Upgrade -released "$old/wcast"
  exit
fi
mkdir "$old/internal/released"
cp -R "$tests"/{member,counter,view}.go "$tests/testdata/writer" "$old/internal/released"
go -C "$old" run ./internal/released/writer "$tests/testdata"
go test "$tests" -count=1 -run Surface -released "$old/wcast" -record
go -C tools/promises run . -record "$old"
