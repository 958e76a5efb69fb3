#!/bin/sh
# Fills the corpora from the pinned test vectors. Needs xxd.
set -eu
cd "$(dirname "$0")"
vectors=../crates/portent-node/tests/vectors/v1
mkdir -p corpus/wire corpus/certificate
for name in frames fast doubling doubling-auth phase-king phase-king-auth; do
    sed 's/.* //' "$vectors/$name.txt" | xxd -r -p >"corpus/wire/$name"
done
cp "$vectors/decision.json" corpus/certificate/
