// Package demo runs what `make demo` runs, as a new user would.
package demo

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"

	"github.com/outhook/outhook/test/cluster"
	"github.com/outhook/outhook/test/postgres"
)

func TestDemo(t *testing.T) {
	RegisterFailHandler(Fail)
	SetDefaultEventuallyTimeout(3 * time.Minute)
	RunSpecs(t, "Demo")
}

var program string

var _ = BeforeSuite(func() {
	// This reuses what make build has compiled.
	program = must(gexec.BuildWithEnvironment("github.com/outhook/outhook/hack/demo", []string{"CGO_ENABLED=0"}))
	DeferCleanup(gexec.CleanupBuildArtifacts)
})

func must[T any](value T, err error) T {
	GinkgoHelper()
	Expect(err).NotTo(HaveOccurred())
	return value
}

// A demo has finished its tour, and waits for the user.
type demo struct {
	*gexec.Session
	// tmp is its temporary folder.
	tmp string
}

func start(databaseURL string, args ...string) demo {
	GinkgoHelper()
	tmp := must(os.MkdirTemp("", "demo-"))
	DeferCleanup(os.RemoveAll, tmp)
	// PostgreSQL may run as another user.
	Expect(os.Chmod(tmp, 0o755)).To(Succeed())
	cmd := exec.Command(program, args...)
	cmd.Env = append(os.Environ(), "TMPDIR="+tmp, postgres.URLVariable+"="+databaseURL)
	session := must(gexec.Start(cmd, GinkgoWriter, GinkgoWriter))
	DeferCleanup(func() { session.Interrupt().Wait() })
	Eventually(session).Should(gbytes.Say(`(/namespaces/customers/portal/#token=\S+|make demo DATABASE=1)\n`))
	return demo{session, tmp}
}

func (d demo) output() string { return string(d.Out.Contents()) }

// inAnotherTerminal runs a command after the exports that the demo has printed.
func (d demo) inAnotherTerminal(line string) string {
	GinkgoHelper()
	exports := regexp.MustCompile(`(?m)^export KUBECONFIG=.*\n(export .*\n)*`).FindString(d.output())
	Expect(exports).NotTo(BeEmpty())
	return must(cluster.Output(exec.Command("sh", "-c", exports+line), ""))
}

func (d demo) pressCtrlC() {
	GinkgoHelper()
	Eventually(d.Interrupt()).Should(gexec.Exit(0))
	Expect(d.Err.Contents()).To(BeEmpty())
	Expect(filepath.Glob(filepath.Join(d.tmp, "*"))).To(BeEmpty(), "files were left behind")
}

var _ = Describe("The demo", func() {
	It("shows a signed delivery that is retried, and leaves nothing behind", func() {
		d := start("")
		Expect(d.output()).To(MatchRegexp(`(?s)signature verified, answering 503.*signature verified, answering 200`))
		Expect(d.output()).NotTo(ContainSubstring("answering 403"))
		Expect(d.inAnotherTerminal("kubectl get whd order-1042 -o jsonpath={.status.phase}")).To(Equal("Succeeded"))
		d.pressCtrlC()
	})

	Context("with a database", Label("database"), func() {
		const published = "kubectl get whr --field-selector spec.event.type=user.created -o jsonpath={..spec.subscription}"

		It("starts a PostgreSQL of its own, whose records kubectl shows", func() {
			d := start("", "-database")
			Expect(d.inAnotherTerminal(published)).To(Equal("billing"))
			Eventually(d.inAnotherTerminal).WithArguments("kubectl outhook status --failing -n customers").Should(MatchRegexp(`acme +ep-\w+ +Failing`))
			d.pressCtrlC()
		})

		It("uses the server that "+postgres.URLVariable+" names, and drops its database there", func(ctx SpecContext) {
			server := must(postgres.Start(ctx, postgres.Fast...))
			DeferCleanup(server.Stop)
			given := must(server.NewDatabase(ctx))
			DeferCleanup(given.Drop)
			const databases = "SELECT count(*) FROM pg_database"
			before := must(given.Number(ctx, databases))

			d := start(given.String(), "-database")
			Expect(d.inAnotherTerminal(published)).To(Equal("billing"))
			Expect(given.Number(ctx, databases)).To(Equal(before + 1))
			d.pressCtrlC()
			Expect(given.Number(ctx, databases)).To(Equal(before))
		})
	})
})
