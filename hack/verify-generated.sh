#!/usr/bin/env bash
# Fails if `make generate` or `go mod tidy` would change a file.
set -euo pipefail
cd "$(dirname "$0")/.."

checksums() {
	find api config charts docs/api.md internal/server/history/schema internal/store/database/queries -type f -exec cksum {} + | sort -k3
}

before=$(checksums)
make -s generate
if ! diff <(echo "$before") <(checksums); then
	echo "Generated files were out of date. They are now regenerated: commit them." >&2
	exit 1
fi
go mod tidy -diff
