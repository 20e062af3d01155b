package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"

	"github.com/outhook/outhook/test/cluster"
)

// asShown returns a pattern for output as the docs show it: with any amount of white space, and anything for "…".
func asShown(output string) string {
	return "(?s)" + strings.ReplaceAll(strings.Join(strings.Fields(regexp.QuoteMeta(output)), `\s+`), "…", ".*")
}

// follow runs the commands of a tutorial on an empty cluster. Those that start with bin/ get a terminal of their own.
func follow(ctx SpecContext, tutorial string, env ...string) {
	empty := must(cluster.Start())
	DeferCleanup(empty.Stop)
	page := strings.NewReplacer(
		"\\\n", "", "127.0.0.1:9000", cluster.FreeAddress(), "127.0.0.1:8080", cluster.FreeAddress(), "127.0.0.1:8081", cluster.FreeAddress(),
	).Replace(string(must(os.ReadFile(plane.Path("docs/" + tutorial)))))
	// shell has the variables and functions of the first terminal.
	shell := filepath.Join(GinkgoT().TempDir(), "shell")
	// running is what was last started in another terminal, and screen is what that shows.
	var running *exec.Cmd
	var screen *gbytes.Buffer
	interrupt := func(cmd *exec.Cmd) {
		_ = cmd.Process.Signal(syscall.SIGINT)
		_ = cmd.Wait()
	}

	blocks := regexp.MustCompile("(?s)```(console|text)\n(.*?)```").FindAllStringSubmatch(page, -1)
	Expect(len(blocks)).To(BeNumerically(">", 10))
	for _, block := range blocks {
		switch {
		case block[1] == "text":
			Eventually(screen).Should(gbytes.Say("%s", asShown(block[2])))
			continue
		case block[2] == "^C\n":
			interrupt(running)
			continue
		}
		for _, step := range strings.Split("\n"+block[2], "\n$ ")[1:] {
			command, shown, _ := strings.Cut(step, "\n")
			By(command)
			if !strings.HasPrefix(command, "bin/") {
				cmd := empty.Command(ctx, "bash", "-e", "-o", "pipefail", "-c", command+"\n{ export -p; declare -f; } >$BASH_ENV")
				cmd.Dir, cmd.Env = plane.Root, append(append(cmd.Env, env...), "BASH_ENV="+shell)
				output, err := cmd.CombinedOutput()
				Expect(string(output)).To(MatchRegexp(asShown(shown)))
				Expect(err != nil).To(Equal(strings.Contains(shown, "connection refused")), "%v: %s", err, output)
				continue
			}
			running, screen = empty.Command(ctx, "bash", "-c", command), gbytes.NewBuffer()
			running.Dir, running.Stdout, running.Stderr = plane.Root, screen, screen
			Expect(running.Start()).To(Succeed())
			DeferCleanup(interrupt, running)
			Eventually(screen).Should(gbytes.Say("%s", asShown(shown)))
		}
	}
}

var _ = Describe("The commands give the output that is shown", func() {
	It("in the first tutorial", func(ctx SpecContext) { follow(ctx, "tutorial.md") })

	It("in the tutorial for customers", Label("database"), func(ctx SpecContext) {
		follow(ctx, "tutorial-customers.md", "DATABASE_URL="+db.String())
	})
})
