#!/usr/bin/env bash
# Starts the Compose cluster, cuts one container off, kills another, heals both,
# and compares the logs. It needs Go, Docker and Compose, and removes all it made.
set -euo pipefail
cd "$(dirname "$0")"

members=(m0 m1 m2 m3)
lines=2000 # in each round
project=wcast-drill-$$
network=${project}_peers
work=$(mktemp -d)
export WCAST_CLUSTER=$work/cluster WCAST_IMAGE=$project WCAST_USER

say() { printf '== %s\n' "$*"; }
fail() { printf 'FAILED: %s\n' "$*" >&2; exit 1; }

compose() {
  if docker compose version >/dev/null 2>&1; then
    docker compose -p "$project" -f compose.yaml "$@"
  else
    docker-compose -p "$project" -f compose.yaml "$@"
  fi
}

clean_up() {
  local status=$?
  [ "$status" = 0 ] || compose logs --tail 20 >&2 || true
  compose down --timeout 10 >/dev/null 2>&1 || true
  docker image rm "$WCAST_IMAGE" >/dev/null 2>&1 || true
  rm -rf "$work"
  exit "$status"
}
trap clean_up EXIT

container() { cat "$work/$1.id"; }

# on MEMBER ARGS... runs wcast inside a member's container, where its API is on loopback.
on() { docker exec -i "$(container "$1")" /wcast "${@:2}"; }

ready() { on "$1" status --ready; }
not_ready() { [[ $(on "$1" status --json) == *'"ready":false'* ]]; }
has_delivered() { [[ $(on "$1" status --json) == *"\"delivered\":$2,"* ]]; }

await() {
  local deadline=$((SECONDS + 120))
  until "$@" >/dev/null 2>&1 </dev/null; do
    [ "$SECONDS" -lt "$deadline" ] || fail "gave up waiting for: $*"
    sleep 0.5
  done
}

# round MEMBER NAME [FLAGS...] sends a round of lines, whose key makes it safe to repeat.
round() {
  seq -f "$2 %g" "$lines" | on "$1" send --lines - --key "$2" --topic "$2" --json "${@:3}" >>"$work/acknowledged"
}

# log_of MEMBER lists its messages by source, in the order of their delivery, without cursors.
log_of() { on "$1" watch --no-follow --json </dev/null | cut -d, -f2- | sort -s -t, -k1,1; }

say "building the image"
CGO_ENABLED=0 GOOS=linux go build -o "$work/image/wcast" ../cmd/wcast
cp Dockerfile "$work/image/"
docker build -q -t "$WCAST_IMAGE" "$work/image" >/dev/null

say "starting four members"
WCAST_USER=$(id -u):$(id -g)
[ "$(id -u)" != 0 ] || WCAST_USER=65532:65532
mkdir "$WCAST_CLUSTER"
[ "$(id -u)" != 0 ] || chown "$WCAST_USER" "$WCAST_CLUSTER"
docker run --rm --network none --user "$WCAST_USER" -v "$WCAST_CLUSTER:/cluster" "$WCAST_IMAGE" \
  init /cluster --hosts m0:7000,m1:7000,m2:7000,m3:7000 >/dev/null
compose up -d --no-build >"$work/up.log" 2>&1 || fail "$(cat "$work/up.log")"
for member in "${members[@]}"; do
  compose ps -q "$member" >"$work/$member.id"
  await ready "$member"
  round "$member" "healthy-$member"
done

say "cutting m2 off: the others go on, and m2 acknowledges nothing"
docker network disconnect "$network" "$(container m2)"
round m0 while-cut-m0
round m3 while-cut-m3
if round m2 while-cut-m2 --timeout 2s 2>/dev/null; then fail "m2 acknowledged messages alone"; fi
await not_ready m2

say "killing m3: two of four are no quorum, so the cluster waits"
docker kill "$(container m3)" >/dev/null
await not_ready m0
if round m1 without-quorum-m1 --timeout 2s 2>/dev/null; then fail "m1 acknowledged messages without a quorum"; fi

say "healing both, and repeating the sends that failed"
docker network connect --alias m2 "$network" "$(container m2)"
docker start "$(container m3)" >/dev/null
for member in "${members[@]}"; do await ready "$member"; done
round m2 while-cut-m2
round m1 without-quorum-m1
round m3 healed-m3

say "comparing the logs"
total=$((9 * lines))
for member in "${members[@]}"; do
  await has_delivered "$member" "$total"
  log_of "$member" >"$work/$member.log"
  cmp "$work/m0.log" "$work/$member.log" || fail "the logs of m0 and $member differ"
done
distinct=$(cut -d, -f3- "$work/m0.log" | sort -u | wc -l)
[ "$distinct" -eq "$total" ] || fail "the logs hold $distinct distinct messages of $total"
cmp <(tr -d '{}' <"$work/acknowledged" | sort) <(cut -d, -f1,2 "$work/m0.log" | sort) ||
  fail "the logs do not hold exactly what was acknowledged"
say "all four logs hold the same $total messages: each acknowledged one, once"
