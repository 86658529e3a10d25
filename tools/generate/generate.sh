#!/usr/bin/env bash
# Generates api/*.go from api/*.proto. It needs protoc (Debian: protobuf-compiler),
# and builds the two plug-ins at the versions in the go.mod beside it.
set -euo pipefail
cd "$(dirname "$0")"

plugins=$(mktemp -d)
trap 'rm -rf "$plugins"' EXIT
GOBIN=$plugins go install tool

cd ../..
module=$(go list -m)
# The files get a prefix, because a program's .proto files all share one namespace.
PATH=$plugins:$PATH protoc --proto_path=witnesscast/v1=api \
  --go_out="module=$module:." \
  --connect-go_out="module=$module,package_suffix=,simple:." \
  api/*.proto
