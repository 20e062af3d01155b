package integration

import (
	"cmp"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/test/cluster"
)

// codeBlock returns a page's first block of code in a language.
func codeBlock(page, language string) string {
	GinkgoHelper()
	block := regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindSubmatch(must(os.ReadFile(plane.Path("docs/" + page))))
	Expect(block).NotTo(BeNil())
	return string(block[1])
}

var _ = Describe("The docs", func() {
	DescribeTable("have an example that applies",
		func(page string) {
			Expect(tryKubectl(codeBlock(page, "yaml"), "apply", "--dry-run=server", "-f-")).To(ContainSubstring("created"))
		},
		EntryDescription("in %s"),
		Entry(nil, "webhooksubscription.md"), Entry(nil, "webhookdelivery.md"), Entry(nil, "webhookeventtype.md"),
		Entry(nil, "webhookconfig.md"), Entry(nil, "webhooksource.md"), Entry(nil, "customers.md"),
	)

	It("link only to files and headings that exist", func() {
		for _, page := range append(must(filepath.Glob(plane.Path("docs/*.md"))), plane.Path("README.md"), plane.Path("CONTRIBUTING.md"), plane.Path("CHANGELOG.md")) {
			prose := regexp.MustCompile("`[^`\n]*`").ReplaceAllString(string(must(os.ReadFile(page))), "")
			for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`).FindAllStringSubmatch(prose, -1) {
				target := filepath.Join(filepath.Dir(page), cmp.Or(link[1], filepath.Base(page)))
				if Expect(target).To(BeAnExistingFile(), page); link[2] != "" {
					headings := strings.NewReplacer(" ", "-", "'", "", ",", "", ".", "", "/", "").Replace(strings.ToLower(string(must(os.ReadFile(target)))))
					Expect(strings.Contains(headings, "#-"+link[2]+"\n")).To(BeTrue(), "%s in %s", link[0], page)
				}
			}
		}
	})

	It("name every package in the architecture", func() {
		page := string(must(os.ReadFile(plane.Path("docs/architecture.md"))))
		for _, pattern := range []string{"internal/*/*.go", "internal/*/*/*.go"} {
			for _, file := range must(filepath.Glob(plane.Path(pattern))) {
				Expect(strings.Contains(page, "`"+filepath.Base(filepath.Dir(file))+"`")).To(BeTrue(), file)
			}
		}
	})

	DescribeTable("verify a real request, and no other",
		func(language, main string, interpreter ...string) {
			startOperator()
			r := newReceiver()
			subscribe("billing", r.URL, signed)
			create(newDelivery("billing", `"<é&>"`))
			headers := map[string]string{}
			for name := range r.first().Header {
				headers[strings.ToLower(name)] = r.first().Header.Get(name)
			}
			for body, want := range map[string]string{r.first().Body: "true", r.first().Body + " ": "false"} {
				cmd := exec.Command(interpreter[0], append(interpreter[1:], codeBlock("formats.md", language)+main, signingKey, string(must(json.Marshal(headers))))...)
				Expect(cluster.Output(cmd, body)).To(Equal(want + "\n"))
			}
		},
		Entry("in Python", "python", "import json, sys\nprint(json.dumps(verify(sys.argv[1], json.loads(sys.argv[2]), sys.stdin.buffer.read())))",
			"python3", "-c"),
		Entry("in JavaScript", "js", `import fs from "node:fs"; console.log(String(verify(process.argv[1], JSON.parse(process.argv[2]), fs.readFileSync(0))));`,
			"node", "--input-type=module", "-e"),
	)
})
