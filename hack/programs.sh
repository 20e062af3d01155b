#!/usr/bin/env bash
# Installs the programs that the tests need and PATH lacks, with apt, Homebrew or micromamba.
set -euo pipefail
cd "$(dirname "$0")/.."

apt=() brew=() conda=() lacking=() unavailable=()

# need takes a program's name, the places where it may be, and its packages for apt, Homebrew and conda-forge.
need() {
	local place
	for place in $2; do
		command -v "${place//%/ }" >/dev/null && return
	done
	lacking+=("$1") apt+=($3) brew+=($4) conda+=($5)
	[ -n "$5" ] || unavailable+=("$1")
}

need PostgreSQL 'initdb /usr/lib/postgresql/*/bin/initdb' postgresql postgresql postgresql
need pgbouncer 'pgbouncer /usr/sbin/pgbouncer' pgbouncer pgbouncer ''
need Prometheus promtool prometheus prometheus prometheus
need Chromium "${CHROMIUM:+${CHROMIUM// /%}} google-chrome chromium" 'chromium fonts-dejavu-core' chromium ''
need Node.js node nodejs node nodejs
need npm npm npm node nodejs
need Python python3 python3 python python
need pgrep pgrep procps proctools procps-ng
# The race detector needs it.
need 'a C compiler' "$(go env CC)" 'gcc libc6-dev' gcc gcc
[ ${#lacking[@]} -gt 0 ] || exit 0

run() {
	echo "+ $*" >&2
	"$@"
}

list() { printf '%s, ' "$@" | sed 's/, $//'; }

echo "The tests need programs that are not installed: $(list "${lacking[@]}")." >&2
if command -v apt-get >/dev/null && { [ "$(id -u)" = 0 ] || command -v sudo >/dev/null; }; then
	sudo=$([ "$(id -u)" = 0 ] || echo sudo)
	run $sudo apt-get update -qq
	run $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${apt[@]}"
elif command -v brew >/dev/null; then
	run brew install "${brew[@]}"
elif command -v micromamba >/dev/null && [ ${#unavailable[@]} = 0 ]; then
	# The Makefile has this folder on its PATH.
	run micromamba "$([ -d bin/programs ] && echo install || echo create)" --yes --quiet --prefix "$PWD/bin/programs" --channel conda-forge "${conda[@]}"
elif command -v micromamba >/dev/null; then
	echo "conda-forge does not have $(list "${unavailable[@]}"). Install that yourself, and run this again." >&2
	exit 1
else
	echo "There is no apt, Homebrew or micromamba to install them with. Install them yourself, and run this again." >&2
	exit 1
fi
