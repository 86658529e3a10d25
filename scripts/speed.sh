#!/usr/bin/env bash
# Measures the first table of docs/performance.md, and prints its rows. The README's
# figures are among them. Run it from the repository's root, on an idle Linux machine:
#
#   scripts/speed.sh [PART...]
#
# With no part it runs all but compare, which prints the rows of the second table and
# redraws docs/charts. It needs GNU time; links needs root, and simulated 19 GiB. RUNS says
# of how many runs a small cluster's figure is the median, and PORT where lines listens.
set -euo pipefail
usual=(single batched latency small lines large links simulated)
runs=${RUNS:-3} port=${PORT:-24000}
work=$(mktemp -d)
members=()
trap '((${#members[@]} == 0)) || kill "${members[@]}"; wait; rm -rf "$work"' EXIT
PATH=$work:$PATH

# field NAME picks a number out of each line of JSON.
field() { sed -n "s/.*\"$1\":\([0-9.e+-]*\).*/\1/p"; }
median() { sort -g | awk '{ values[NR] = $1 } END { print values[int((NR + 1) / 2)] }'; }
tenth() { echo $(($1 < 10 ? 1 : $1 / 10)); }

# row LABEL OURS OTHER THEIRS
row() {
  awk -v label="$1" -v a="$2" -v other="$3" -v b="$4" '
    function shown(x) { return x >= 1000 ? shown_whole(int(x + 0.5)) : sprintf("%.3g", x) }
    function shown_whole(x) { return x < 1000 ? x : shown_whole(int(x / 1000)) sprintf(",%03d", x % 1000) }
    BEGIN { printf "| %s | %s | `%s` | %s | %.3g |\n", label, shown(a), other, shown(b), a / b }'
}

# bench "PROTOCOL..." FLAG... runs the protocols in turns, so that a slow spell hits all.
bench() {
  local protocols=$1 protocol run
  shift
  rm -f "$work"/*.json
  for ((run = 0; run < runs; run++)); do
    for protocol in $protocols; do
      command time -f %M -o "$work/$protocol.kib" wcast bench --json --protocol "$protocol" "$@" >>"$work/$protocol.json"
    done
  done
  if grep -v '"recovered":0' "$work"/*.json >&2; then echo "(those runs needed recovery)" >&2; fi
}

sim() {
  local protocol
  for protocol in auto bracha; do wcast sim --json --protocol $protocol "$@" >"$work/$protocol.json"; done
}

# against PROTOCOL FIELD LABEL sets auto beside a protocol, in the last bench or sim.
against() { row "$3" "$(field "$2" <"$work/auto.json" | median)" "$1" "$(field "$2" <"$work/$1.json" | median)"; }

# one_each MEMBERS SECONDS [PROTOCOL]
one_each() {
  bench "auto bracha ${3:-}" --members "$1" --faults "$(tenth "$1")" --batch 1 --duration "$2"s
  against bracha messages_per_second "n=$1, \`--batch 1\`: messages/s"
  against bracha cpu_us_per_message "n=$1, \`--batch 1\`: processor µs a message"
}

part_single() {
  runs=$((3 * runs)) one_each 16 1
  one_each 64 12 floor
  against floor messages_per_second 'n=64, `--batch 1`: messages/s'
}

part_large() {
  runs=1 one_each 256 30
  row 'n=256, `--batch 1`: peak MiB' $(($(<"$work/auto.kib") / 1024)) bracha $(($(<"$work/bracha.kib") / 1024))
}

# batched MEMBERS SECONDS
batched() {
  bench "auto bracha floor" --members "$1" --faults "$(tenth "$1")" --duration "$2"s
  against bracha messages_per_second "n=$1, batched: messages/s"
  against floor messages_per_second "n=$1, batched: messages/s"
}

part_batched() {
  batched 4 3
  batched 16 3
  runs=1 batched 64 8
}

part_latency() {
  bench "auto floor" --members 4 --rate 50 --duration 2s
  against floor p50_ms 'n=4, 50 messages a second: p50 ms'
}

# Where auto has the least to gain.
part_small() {
  for n in 4 16; do
    bench "auto bracha" --members $n --batch 1 --duration 2s
    against bracha messages_per_second "n=$n, f=$(((n - 1) / 3)), \`--batch 1\`: messages/s"
  done
}

part_lines() {
  local count=1000000 api=127.0.0.1:$((port + 1)) member run
  head -c $((192 * count)) /dev/urandom | base64 -w 256 >"$work/lines"
  wcast init "$work/cluster" --members 4 --base-port "$port" >/dev/null
  for member in "$work"/cluster/m?; do
    wcast run "$member" 2>>"$work/members.log" &
    members+=($!)
  done
  for ((run = 0; run < 20; run++)); do
    if wcast send --node "$api" first >/dev/null 2>&1; then break; else sleep 0.5; fi
  done
  for ((run = 0; run < runs; run++)); do
    command time -f %e -a -o "$work/seconds" wcast send --node "$api" --lines "$work/lines" >/dev/null
  done
  kill "${members[@]}" && wait && members=()
  rm -r "$work/cluster" "$work/lines"
  bench auto --members 4 --sources 1 --duration 2s
  row '`send --lines` through four processes: messages/s' "$(median <"$work/seconds" | awk -v count="$count" '{ print count / $1 }')" \
    'bench --sources 1' "$(field messages_per_second <"$work/auto.json" | median)"
}

part_links() {
  local rates
  go run ./scripts/netns -members 64 -mbits 20 -protocols auto,bracha | tee "$work/links" >&2
  mapfile -t rates < <(awk -F ' *[|] *' 'NR > 2 { print $5 }' "$work/links")
  row 'n=64, processes on 20 Mbit/s links: instances/s' "${rates[0]}" bracha "${rates[1]}"
}

part_simulated() {
  for n in 256 1024; do
    sim --members $n --faults "$(tenth $n)" --instances 256 --bandwidth 20Mbit
    against bracha instances_per_second "n=$n, simulated at 20 Mbit/s: instances/s"
  done
  against bracha bytes_per_member 'n=1024, simulated: bytes from each member'
  sim --members 1024 --faults 102 --instances 1
  against bracha p50_ms 'n=1024, simulated on idle, uncapped links: ms'
}

part_compare() {
  command time -f 'compare took %e s and %M KiB' wcast compare --report "$work/compare.html" --charts "$work/charts" |
    awk '$1 ~ /^[0-9]+$/ { printf "| %s | `%s` | %s | %s | %s | %s | %s | %s |\n", $1, $2, $3, $4, $5, $7, $8, $9 }'
  for chart in docs/charts/*.svg; do cp "$work/charts/${chart##*/}" "$chart"; done
}

(($# > 0)) || set -- "${usual[@]}"
for part; do declare -F "part_$part" >/dev/null || { echo "there is no part $part; give ${usual[*]} or compare" >&2 && exit 2; }; done
go build -o "$work/wcast" ./cmd/wcast
printf '| Measure | `auto` | Beside | Its figure | Ratio |\n|---|---|---|---|---|\n'
for part; do
  began=$SECONDS
  "part_$part"
  echo "($part took $((SECONDS - began)) s)" >&2
done
