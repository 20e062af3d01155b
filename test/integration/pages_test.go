package integration

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"

	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/test/cluster"
)

var _ = inBothStores("The portal's pages", func() {
	// The tests are in test/browser. PLAYWRIGHT_ARGS picks some of them.
	It("pass their tests in Chromium", Label("browser"), func(ctx SpecContext) {
		playwright := plane.Path("test/browser/node_modules/.bin/playwright")
		if _, err := os.Stat(playwright); err != nil && os.Getenv("CI") == "" {
			Skip("install Node.js, npm and Chromium, and run make test-browser")
		}
		// A browser polls by the real clock.
		op := startOperator(func(s *setup) { s.Clock = clock.Real{} }, withNetwork(new(fakeNetwork).point("intranet.test", "10.0.0.5")))
		configure("defaults: {retry: {schedule: [3h], clientErrors: Fail}}")
		brand, logs, allowedSite := GinkgoT().TempDir(), gbytes.NewBuffer(), strings.Replace(cluster.FreeAddress(), "127.0.0.1", "http://localhost", 1)
		// Yellow is the hardest color to read.
		for name, content := range map[string]string{"name": "Tidewater", "color": "#ffd400", "logo.svg": `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1 1"/>`} {
			Expect(os.WriteFile(filepath.Join(brand, name), []byte(content), 0o600)).To(Succeed())
		}
		p := must(plane.StartPortal(ctx, logs, strings.TrimPrefix(op.url, "http://"), "--brand-dir="+brand, "--frame-ancestor="+allowedSite, "--zap-log-level=debug"))
		DeferCleanup(func() { _ = p.Stop(syscall.SIGKILL) })

		cmd := plane.Command(ctx, playwright, append([]string{"test"}, strings.Fields(os.Getenv("PLAYWRIGHT_ARGS"))...)...)
		if inDatabase {
			cmd.Args = append(cmd.Args, "--grep=@stores", "--output="+plane.Path("bin/browser-failures-database"))
		}
		cmd.Dir = plane.Path("test/browser")
		cmd.Env = append(cmd.Env, "PORTAL_URL="+p.URL, "NAMESPACE="+namespace, "API_KEY="+must(plane.Serve(ctx, namespace)), "ALLOWED_SITE="+allowedSite)
		session := start(cmd)
		Eventually(session, 20*time.Minute).Should(gexec.Exit())
		_, failures, _ := strings.Cut(string(session.Out.Contents()), "  1) ")
		Expect(session.ExitCode()).To(BeZero(), "%s%s", failures, session.Err.Contents())
		Expect(session).To(gbytes.Say(`\d+ passed`))
		Expect(string(logs.Contents()) + string(op.logs.Contents())).To(And(ContainSubstring("Starting"), Not(ContainSubstring("portal_ey"))))
	})
})
