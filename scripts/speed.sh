#!/usr/bin/env bash
# Measures the ratios of docs/performance.md, and prints them as rows of its table.
# Run it from the repository's root, on an idle machine:
#
#   scripts/speed.sh [PART...]
#
# The parts are single, batched, latency, small, lines, large, links and simulated,
# and the default is all. links needs root, and simulated 18 GiB. RUNS says of how
# many runs a real figure is the median, and PORT where lines' members listen.
set -euo pipefail
runs=${RUNS:-3} port=${PORT:-27000}
work=$(mktemp -d)
members=()
trap '((${#members[@]} == 0)) || kill "${members[@]}"; wait; rm -rf "$work"' EXIT
go build -o "$work/wcast" ./cmd/wcast
PATH=$work:$PATH

# field NAME picks a number out of each line of JSON.
field() { sed -n "s/.*\"$1\":\([0-9.e+-]*\).*/\1/p"; }
median() { sort -g | awk '{ values[NR] = $1 } END { print values[int((NR + 1) / 2)] }'; }
tenth() { echo $(($1 < 10 ? 1 : $1 / 10)); }

# row LABEL OURS THEIRS
row() { awk -v label="$1" -v a="$2" -v b="$3" 'BEGIN { printf "| %s | %.6g | %.6g | %.2f |\n", label, a, b, a / b }'; }

# bench "PROTOCOL..." FLAG... runs the protocols in turns, so that a slow spell hits all.
bench() {
  local protocols=$1 protocol run
  shift
  rm -f "$work"/*.json
  for ((run = 0; run < runs; run++)); do
    for protocol in $protocols; do
      wcast bench --json --protocol "$protocol" "$@" >>"$work/$protocol.json"
    done
  done
  if grep -v '"recovered":0' "$work"/*.json >&2; then echo "(those runs needed recovery)" >&2; fi
}

sim() {
  local protocol
  for protocol in auto bracha; do wcast sim --json --protocol $protocol "$@" >"$work/$protocol.json"; done
}

# against PROTOCOL FIELD LABEL sets auto beside a protocol, in the last bench or sim.
against() { row "$3" "$(field "$2" <"$work/auto.json" | median)" "$(field "$2" <"$work/$1.json" | median)"; }

one_each() {
  bench "auto bracha ${2:-}" --members "$1" --faults "$(tenth "$1")" --batch 1
  against bracha messages_per_second "n=$1, \`--batch 1\`: messages/s, beside \`bracha\`"
  against bracha cpu_us_per_message "n=$1, \`--batch 1\`: processor µs a message, beside \`bracha\`"
}

part_single() {
  one_each 16
  one_each 64 floor
  against floor messages_per_second 'n=64, `--batch 1`: messages/s, beside `floor`'
}

part_large() { runs=1 one_each 256; }

part_batched() {
  for n in 4 16 64; do
    bench "auto floor" --members $n --faults "$(tenth $n)" --duration $((n < 64 ? 3 : 8))s
    against floor messages_per_second "n=$n, batched: messages/s, beside \`floor\`"
  done
}

part_latency() {
  bench "auto floor" --members 4 --rate 50 --duration 3s
  against floor p50_ms 'n=4, 50 messages a second: p50 ms, beside `floor`'
}

# Where auto has the least to gain.
part_small() {
  for n in 4 16; do
    bench "auto bracha" --members $n --batch 1 --duration 3s
    against bracha messages_per_second "n=$n, f=$(((n - 1) / 3)), \`--batch 1\`: messages/s, beside \`bracha\`"
  done
}

part_lines() {
  local count=1000000 api=127.0.0.1:$((port + 1)) member run TIMEFORMAT=%R
  head -c $((192 * count)) /dev/urandom | base64 -w 256 >"$work/lines"
  wcast init "$work/cluster" --members 4 --base-port "$port" >/dev/null
  for member in "$work"/cluster/m?; do
    wcast run "$member" 2>>"$work/members.log" &
    members+=($!)
  done
  wcast send --node "$api" first >/dev/null 2>&1 || { sleep 2 && wcast send --node "$api" first >/dev/null; }
  for ((run = 0; run < runs; run++)); do
    { time wcast send --node "$api" --lines "$work/lines" >/dev/null 2>&3; } 3>&2 2>>"$work/seconds"
  done
  kill "${members[@]}" && wait && members=()
  rm -r "$work/cluster" "$work/lines"
  bench auto --members 4 --sources 1 --duration 3s
  row '`send --lines` through four processes: messages/s, beside `bench --sources 1`' \
    "$(median <"$work/seconds" | awk -v count=$count '{ print count / $1 }')" "$(field messages_per_second <"$work/auto.json" | median)"
}

part_links() {
  local rates
  go run ./scripts/netns -members 64 -mbits 20 -protocols auto,bracha | tee "$work/links" >&2
  mapfile -t rates < <(awk -F ' *[|] *' 'NR > 2 { print $5 }' "$work/links")
  row 'n=64, processes on 20 Mbit/s links: instances/s, beside `bracha`' "${rates[@]}"
}

part_simulated() {
  for n in 256 1024; do
    sim --members $n --faults "$(tenth $n)" --instances 256 --bandwidth 20Mbit
    against bracha instances_per_second "n=$n, simulated at 20 Mbit/s: instances/s, beside \`bracha\`"
  done
  against bracha bytes_per_member 'n=1024, simulated: bytes from each member, beside `bracha`'
  sim --members 1024 --faults 102 --instances 1
  against bracha p50_ms 'n=1024, simulated idle latency on uncapped links: ms, beside `bracha`'
}

(($# > 0)) || set -- single batched latency small lines large links simulated
for part; do declare -F "part_$part" >/dev/null || { echo "there is no part $part" >&2 && exit 2; }; done
printf '| Measure | `auto` | The other | Ratio |\n|---|---|---|---|\n'
for part; do "part_$part"; done
