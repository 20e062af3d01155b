#!/usr/bin/env bash
# Links etcd, kube-apiserver and kubectl into bin/k8s, from the first source that has them:
# KUBEBUILDER_ASSETS, conda-forge, setup-envtest's download, a build from hack/controlplane. What it gets is kept in the user's cache.
# An argument asks for one release. Without conda-forge, the kube-apiserver of 1.32 is built from hack/apiserver-1.32.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
binaries=(etcd kube-apiserver kubectl)
older=${1:-}

# pick chooses the module whose Kubernetes is provided.
pick() {
	module=$1
	version=$(awk '$1 == "k8s.io/kubernetes" {print $2} $1 == "require" && $2 == "k8s.io/kubernetes" {print $3}' "$module/go.mod")
	minor=$(cut -d. -f2 <<<"$version")
	cache=${XDG_CACHE_HOME:-$HOME/.cache}/outhook/k8s-$version-$(go env GOOS)-$(go env GOARCH)
}

complete() {
	for name in "${binaries[@]}"; do
		[ -x "$1/$name" ] || return 1
	done
}

link() {
	mkdir -p "$root/bin/k8s"
	for name in "${binaries[@]}"; do
		ln -sf "$(cd "$1" && pwd)/$name" "$root/bin/k8s/$name"
	done
}

download() {
	local assets pid watchdog
	echo "Trying to download Kubernetes 1.$minor (at most 45 seconds)." >&2
	make -s -C "$root" bin/setup-envtest || return 1
	"$root/bin/setup-envtest" use "1.$minor.x" --bin-dir "$work/envtest" -p path >"$work/path" 2>/dev/null &
	pid=$!
	# macOS has no timeout(1).
	(sleep 45 && kill "$pid") >/dev/null 2>&1 &
	watchdog=$!
	wait "$pid" && assets=$(cat "$work/path") || assets=
	kill "$watchdog" 2>/dev/null || true
	[ -n "$assets" ] && complete "$assets" || return 1
	for name in "${binaries[@]}"; do
		cp "$assets/$name" "$work/out/$name"
	done
	chmod -R u+w "$work/envtest"
}

compile() {
	echo "Compiling Kubernetes $version. This takes up to 12 minutes on 2 cores, once; the result is kept in $cache." >&2
	# Clients cannot parse the version of an unstamped server.
	local ldflags="-s -w"
	for pkg in k8s.io/component-base/version k8s.io/client-go/pkg/version; do
		ldflags+=" -X $pkg.gitVersion=$version -X $pkg.gitMajor=1 -X $pkg.gitMinor=$minor"
	done
	CGO_ENABLED=0 go -C "$module" build -ldflags "$ldflags" -o "$1/" tool
}

pick "$root/hack/controlplane"
if [ "$older" = "1.$minor" ]; then
	older=
elif [ -n "$older" ] && [ ! -d "$root/hack/apiserver-$older" ]; then
	echo "K8S=$older is not one of: 1.$minor $(cd "$root/hack" && echo apiserver-* | sed 's/apiserver-//g')" >&2
	exit 1
elif [ -n "$older" ] && [ -n "${KUBEBUILDER_ASSETS:-}" ]; then
	echo "Set only one of K8S and KUBEBUILDER_ASSETS." >&2
	exit 1
fi

if [ -n "${KUBEBUILDER_ASSETS:-}" ]; then
	if ! complete "$KUBEBUILDER_ASSETS"; then
		echo "KUBEBUILDER_ASSETS=$KUBEBUILDER_ASSETS does not hold all of: ${binaries[*]}. Correct it or unset it." >&2
		exit 1
	fi
	[ "$KUBEBUILDER_ASSETS" -ef "$root/bin/k8s" ] || link "$KUBEBUILDER_ASSETS"
	exit
fi

if command -v micromamba >/dev/null; then
	conda=$(dirname "$cache")/conda-forge${1:+-$1}
	release=${1:+=$1}
	if ! complete "$conda/bin"; then
		echo "Installing etcd, kube-apiserver and kubectl from conda-forge, in $conda." >&2
		micromamba create --yes --quiet --prefix "$conda" --channel conda-forge "kubernetes-server${release:->=1.32}" kubernetes-client etcd || true
	fi
	if complete "$conda/bin"; then
		link "$conda/bin"
		exit
	fi
fi

if ! complete "$cache"; then
	mkdir -p "$cache"
	work=$(mktemp -d "$cache.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	mkdir "$work/out"
	if [ -n "${CI:-}" ] || ! download; then
		compile "$work/out"
		mv "$work/out/server" "$work/out/etcd"
	fi
	mv "$work/out/"* "$cache/"
fi
link "$cache"

if [ -n "$older" ]; then
	pick "$root/hack/apiserver-$older"
	[ -x "$cache/kube-apiserver" ] || compile "$cache"
	ln -sf "$cache/kube-apiserver" "$root/bin/k8s/kube-apiserver"
fi
