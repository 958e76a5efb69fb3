#!/usr/bin/env bash
# Times `portent predict` against jq on a made-up eve.json, and checks that both select the same alerts.
# Usage: benches/monitors/eve.sh [PORTENT [MEGABYTES]]. Needs jq, awk and GNU time.
set -euo pipefail

portent=${1:-target/release/portent}
megabytes=${2:-1000}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Member i is 192.0.2.i. Nothing connects to these addresses.
"$portent" init "$scratch/cluster" --member=m{1=192.0.2.1,2=192.0.2.2,3=192.0.2.3,4=192.0.2.4}:7400 >/dev/null 2>&1
awk -v bytes="${megabytes}000000" -f "$(dirname "$0")/eve.awk" >"$scratch/eve.json"
echo "eve.json: $(wc -c <"$scratch/eve.json") bytes, $(wc -l <"$scratch/eve.json") events"

measure() {
    local name=$1
    shift
    env time --format '%e %U %S %M' --output "$scratch/$name.time" "$@" >"$scratch/$name.out"
    awk -v name="$name" '{ printf "%-8s %7.2f s wall %7.2f s CPU %6.1f MiB peak\n", name, $1, $2 + $3, $4 / 1024 }' \
        "$scratch/$name.time"
}

measure portent "$portent" predict --json --cluster "$scratch/cluster/cluster.toml" "$scratch/eve.json"
measure jq jq -r 'select(.event_type == "alert" and .alert.severity < 3) | .alert.source.ip // .src_ip' "$scratch/eve.json"

by_portent=$(jq -r '.evidence[] | "\(.records) \(.accused)"' "$scratch/portent.out")
by_jq=$(grep -Ex '192\.0\.2\.[1-4]' "$scratch/jq.out" | sort | uniq -c | awk '{ print $1, $2 }')
if [[ $by_portent != "$by_jq" ]]; then
    printf 'They disagree.\nportent: %s\njq: %s\n' "$by_portent" "$by_jq" >&2
    exit 1
fi
echo "both select: $by_jq (alerts, member's address)"
cat "$scratch/portent.time" "$scratch/jq.time" | awk '
    NR == 1 { wall = $1; cpu = $2 + $3 }
    NR == 2 && wall && cpu { printf "portent is %.1f times as fast by the clock, %.1f by CPU time\n", $1 / wall, ($2 + $3) / cpu }'
