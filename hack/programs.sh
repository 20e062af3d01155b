#!/usr/bin/env bash
# Installs the programs that the tests need and PATH lacks, with apt, Homebrew or micromamba. Arguments pick some of them.
set -euo pipefail
cd "$(dirname "$0")/.."

wanted=" $* "
apt=() brew=() conda=() lacking=() unavailable=()

has() {
	for place; do
		! command -v "$place" >/dev/null || return 0
	done
	return 1
}

# lacks takes a program's name, and its packages for apt, Homebrew and conda-forge.
lacks() {
	[[ $wanted == "  " || $wanted == *" $1 "* ]] || return 0
	lacking+=("$1") apt+=($2) brew+=($3) conda+=($4)
	[ -n "$4" ] || unavailable+=("$1")
}

check() {
	lacking=()
	has initdb /usr/lib/postgresql/*/bin/initdb || lacks postgresql postgresql postgresql postgresql
	has pgbouncer /usr/sbin/pgbouncer || lacks pgbouncer pgbouncer pgbouncer ''
	has promtool || lacks prometheus prometheus prometheus prometheus
	has "${CHROMIUM:-chromium}" google-chrome '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome' || lacks chromium 'chromium fonts-dejavu-core' google-chrome ''
	has firefox-esr firefox /Applications/Firefox.app/Contents/MacOS/firefox || lacks firefox firefox-esr firefox firefox
	has npm || lacks node 'nodejs npm' node nodejs
	has python3 || lacks python python3 python python
	has curl || lacks curl curl curl curl
	has jq || lacks jq jq jq jq
	has openssl || lacks openssl openssl openssl openssl
	has pgrep || lacks pgrep procps proctools procps-ng
	# The race detector needs it.
	has "$(go env CC)" || lacks cc 'gcc libc6-dev' gcc gcc
}

run() {
	echo "+ $*" >&2
	"$@"
}

fail() {
	echo "$*" >&2
	exit 1
}

# The Makefile has this folder on its PATH.
from_conda() { run micromamba "$([ -d bin/programs ] && echo install || echo create)" --yes --quiet --prefix "$PWD/bin/programs" --channel conda-forge "$@"; }

check
if [ ${#lacking[@]} -gt 0 ]; then
	echo "The tests need programs that are not installed: ${lacking[*]}" >&2
	if has apt-get && { [ "$(id -u)" = 0 ] || has sudo; }; then
		sudo=$([ "$(id -u)" = 0 ] || echo sudo)
		run $sudo apt-get update -qq
		run $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${apt[@]}"
	elif has brew; then
		run brew install "${brew[@]}"
		[[ " ${lacking[*]} " != *" postgresql "* ]] || run brew link --force postgresql
	elif has micromamba && [ ${#lacking[@]} -gt ${#unavailable[@]} ]; then
		from_conda "${conda[@]}"
	fi
	check
	[ ${#lacking[@]} = 0 ] || fail "No package manager here could provide these. Install them yourself: ${lacking[*]}"
fi

# Debian's and Ubuntu's own can be too old for the linter and the browser's driver.
if [[ $wanted == "  " || $wanted == *" node "* ]] && ! node -e 'const [a, b] = process.versions.node.split("."); process.exit(a * 1000 + +b < 20019 ? 1 : 0)'; then
	has micromamba || fail "Node.js is $(node --version) and must be 20.19 or newer."
	from_conda nodejs
fi
