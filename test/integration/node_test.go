package integration

import (
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"
)

// node runs one of the scripts in testdata/node, whose packages make test installs.
func node(script string, args ...string) *gexec.Session {
	GinkgoHelper()
	dir := plane.Path("test/integration/testdata/node")
	return start(exec.Command("node", append([]string{filepath.Join(dir, script+".js")}, args...)...))
}

// nodeServer runs a script that listens, and returns its address.
func nodeServer(script string, args ...string) (*gexec.Session, string) {
	GinkgoHelper()
	session := node(script, args...)
	Eventually(session).Should(gbytes.Say(`port \d+\n`))
	return session, "127.0.0.1:" + regexp.MustCompile(`port (\d+)`).FindStringSubmatch(string(session.Out.Contents()))[1]
}

// replay sends a request that has arrived on to another server, and returns the status.
func (r received) replay(address string) int {
	GinkgoHelper()
	req := must(http.NewRequest(http.MethodPost, "http://"+address+r.URL, strings.NewReader(r.Body)))
	req.Header = r.Header
	resp, err := http.DefaultClient.Do(req)
	Expect(err).NotTo(HaveOccurred())
	defer resp.Body.Close()
	return resp.StatusCode
}
