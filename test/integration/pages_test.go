package integration

import (
	"context"
	"fmt"
	stdlog "log"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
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
	browse := func(ctx context.Context, portals int, args ...string) {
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
		// Each request goes to the next portal.
		var backends []*url.URL
		var requests atomic.Int64
		front := httptest.NewUnstartedServer(&httputil.ReverseProxy{ErrorLog: stdlog.New(GinkgoWriter, "", 0), Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(backends[int(requests.Add(1))%portals])
		}})
		DeferCleanup(front.Close)
		for range portals {
			p := must(plane.StartPortal(ctx, logs, strings.TrimPrefix(op.url, "http://"), db.File, "--public-url=http://"+front.Listener.Addr().String(), "--brand-dir="+brand,
				"--frame-ancestor="+allowedSite, "--frame-ancestor="+vendorSite, "--allowed-origin="+vendorSite, "--api-key-requests-per-second=10000", "--zap-log-level=debug"))
			DeferCleanup(func() { _ = p.Stop(syscall.SIGKILL) })
			backends = append(backends, must(url.Parse(p.URL)))
		}
		front.Start()

		cmd := plane.Command(ctx, playwright, append([]string{"test", "--output=" + plane.Path(fmt.Sprint("bin/browser-failures/", GinkgoParallelProcess()))}, args...)...)
		cmd.Dir = plane.Path("test/browser")
		cmd.Env = append(cmd.Env, "PORTAL_URL="+front.URL, "NAMESPACE="+namespace, "API_KEY="+must(plane.Serve(ctx, namespace)), "ALLOWED_SITE="+allowedSite, "VENDOR_SITE="+vendorSite)
		session := start(cmd)
		Eventually(session, 20*time.Minute).Should(gexec.Exit())
		_, failures, _ := strings.Cut(string(session.Out.Contents()), "  1) ")
		Expect(session.ExitCode()).To(BeZero(), "%s%s", failures, session.Err.Contents())
		Expect(session).To(gbytes.Say(`\d+ passed`))
		Expect(string(logs.Contents()) + string(op.logs.Contents())).To(And(ContainSubstring("Starting"), Not(ContainSubstring("portal_ey"))))
	}

	It("take a customer from a new endpoint through a failure to its repair, in Chromium and Firefox", func(ctx SpecContext) { browse(ctx, 1, "--grep=@short") })

	// PLAYWRIGHT_ARGS picks some of them.
	It("pass their tests, with two portals behind one address", Label("browser"), long, func(ctx SpecContext) {
		browse(ctx, 2, strings.Fields(os.Getenv("PLAYWRIGHT_ARGS"))...)
	})
})
