// Package compat builds the latest release from the history, and holds this checkout to what that offered.
package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/test/cluster"
)

const (
	// released is the commit of the latest release. Whatever worked with it must work now, unless CHANGELOG.md says otherwise.
	released = "39dd68d"
	// firstV1alpha1 is the commit that first stored outhook.dev/v1alpha1. Those objects must open in every later release.
	firstV1alpha1 = "bc62272"
)

var (
	// root is this checkout.
	root string
	// checkouts holds one of each of those commits, with its programs built.
	checkouts = map[string]string{}
)

func TestCompat(t *testing.T) {
	RegisterFailHandler(Fail)
	SetDefaultEventuallyTimeout(time.Minute)
	SetDefaultEventuallyPollingInterval(50 * time.Millisecond)
	RunSpecs(t, "Compatibility")
}

var _ = BeforeSuite(func() {
	log.SetLogger(GinkgoLogr)
	root = must(cluster.Root())
	for _, commit := range []string{released, firstV1alpha1} {
		dir := GinkgoT().TempDir()
		archive := exec.Command("git", "-C", root, "archive", "--output", filepath.Join(dir, "release.tar"), commit)
		Expect(cluster.Output(archive, "")).Error().NotTo(HaveOccurred(), "commit %s must be in this clone: git fetch --unshallow", commit)
		run(dir, "tar", "-xf", "release.tar")
		run(dir, "go", "build", "-ldflags=-s -w", "-o", "bin/", "./cmd/...")
		checkouts[commit] = dir
	}
})

func run(dir, name string, args ...string) string {
	GinkgoHelper()
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "CGO_ENABLED=0")
	return must(cluster.Output(cmd, ""))
}

func must[T any](value T, err error) T {
	GinkgoHelper()
	Expect(err).NotTo(HaveOccurred())
	return value
}

// found returns the first group of each match of a pattern. There must be some.
func found(pattern, text string) (groups []string) {
	GinkgoHelper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	Expect(groups).NotTo(BeEmpty(), pattern)
	slices.Sort(groups)
	return slices.Compact(groups)
}
