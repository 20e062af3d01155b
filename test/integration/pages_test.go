package integration

import (
	"context"
	"fmt"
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

var _ = describeRecords("The portal's pages", func() {
	// browse runs tests from test/browser.
	browse := func(ctx context.Context, args ...string) {
		playwright := plane.Path("test/browser/node_modules/.bin/playwright")
		// A browser polls by the real clock.
		op := startOperator(func(s *setup) { s.Clock = clock.Real{} }, withNetwork(new(fakeNetwork).point("intranet.test", "10.0.0.5")))
		configure("defaults: {retry: {schedule: [3h], clientErrors: Fail}}")
		brand, logs, allowedSite := GinkgoT().TempDir(), gbytes.NewBuffer(), strings.Replace(cluster.FreeAddress(), "127.0.0.1", "http://localhost", 1)
		vendorSite := "http://" + cluster.FreeAddress()
		// Yellow is the hardest color to read.
		for name, content := range map[string]string{"name": "Tidewater", "color": "#ffd400", "logo.svg": `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1 1"/>`} {
			Expect(os.WriteFile(filepath.Join(brand, name), []byte(content), 0o600)).To(Succeed())
		}
		p := must(plane.StartPortal(ctx, logs, strings.TrimPrefix(op.url, "http://"), db.File, "--brand-dir="+brand, "--frame-ancestor="+allowedSite,
			"--frame-ancestor="+vendorSite, "--allowed-origin="+vendorSite, "--zap-log-level=debug"))
		DeferCleanup(func() { _ = p.Stop(syscall.SIGKILL) })

		cmd := plane.Command(ctx, playwright, append([]string{"test", "--output=" + plane.Path(fmt.Sprint("bin/browser-failures/", GinkgoParallelProcess()))}, args...)...)
		cmd.Dir = plane.Path("test/browser")
		cmd.Env = append(cmd.Env, "PORTAL_URL="+p.URL, "NAMESPACE="+namespace, "API_KEY="+must(plane.Serve(ctx, namespace)), "ALLOWED_SITE="+allowedSite, "VENDOR_SITE="+vendorSite)
		session := start(cmd)
		Eventually(session, 20*time.Minute).Should(gexec.Exit())
		_, failures, _ := strings.Cut(string(session.Out.Contents()), "  1) ")
		Expect(session.ExitCode()).To(BeZero(), "%s%s", failures, session.Err.Contents())
		Expect(session).To(gbytes.Say(`\d+ passed`))
		Expect(string(logs.Contents()) + string(op.logs.Contents())).To(And(ContainSubstring("Starting"), Not(ContainSubstring("portal_ey"))))
	}

	It("take a customer from a new endpoint through a failure to its repair, in Chromium", func(ctx SpecContext) { browse(ctx, "--grep=@short") })

	// PLAYWRIGHT_ARGS picks some of them.
	It("pass their tests in Chromium", Label("browser"), long, func(ctx SpecContext) {
		browse(ctx, strings.Fields(os.Getenv("PLAYWRIGHT_ARGS"))...)
	})
})
