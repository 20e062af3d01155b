package catalog

import (
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/text"
)

var _ = Describe("A pattern", func() {
	compile := func(schema string) Schema {
		compiled, err := Compile(&v1alpha1.WebhookEventType{Spec: v1alpha1.WebhookEventTypeSpec{SchemaJSON: schema}})
		Expect(err).NotTo(HaveOccurred())
		return compiled
	}
	quoted := func(s string) []byte { return text.AppendJSON(nil, s) }

	DescribeTable("judges",
		func(pattern, good, bad string) {
			schema := compile(`{"pattern":` + string(quoted(pattern)) + `}`)
			Expect(schema.Validate(quoted(good))).To(Succeed())
			Expect(schema.Validate(quoted(bad))).To(MatchError(ContainSubstring("does not match")))
		},
		EntryDescription("by %s that %q is good, and %q is not"),
		Entry(nil, `^(?!\.)[a-z.]+$`, "a.b", ".a"), Entry(nil, `^[a-z\u0020]+$`, "a b", "a\tb"), Entry(nil, `^(a|b)\1$`, "aa", "ab"), Entry(nil, `(?<=a)b`, "ab", "b"),
		Entry(nil, `^a$`, "a", "a\n"), Entry(nil, `^\d$`, "3", "٣"), Entry(nil, `^.$`, "😀", "\r"), Entry(nil, `^\s$`, "\u00a0", "a"), Entry(nil, `^\p{Letter}$`, "é", "1"),
		Entry(nil, `^[\w-.]+\_$`, "a-._", "a/_"), Entry(nil, `^[[:alpha:]]+$`, "abc", "a1"), Entry(nil, `^(?P<n>\pL)\z`, "é", "1"), Entry(nil, `(?i)^a$`, "A", "b"),
		Entry(nil, `^\[[^]]+\]$`, "[abc]", "[]"),
	)

	It("can repeat a group over the longest text", func() {
		Expect(compile(`{"pattern":"^(.|\\n)*$"}`).Validate(quoted(strings.Repeat("a", 250<<10)))).To(Succeed())
	})

	It("stands in for the format beside it only where generators disagree with that", func() {
		const draft7 = `{"$schema":"http://json-schema.org/draft-07/schema#",`
		Expect(compile(draft7 + `"format":"duration","pattern":"^P"}`).Validate(quoted("PT0.5S"))).To(Succeed())
		Expect(compile(draft7 + `"format":"date-time","pattern":"Z$"}`).Validate(quoted("bananaZ"))).NotTo(Succeed())
	})

	It("that backtracks for ever ends the validation, even under a not, and harms no later one", func() {
		schema := compile(`{"items":{"not":{"pattern":"^(?=a)(a|aa|a{3})+\\1\\1$"}}}`)
		endless := string(quoted(strings.Repeat("a", 200) + "b"))
		Expect(schema.Validate([]byte("[" + strings.Repeat(endless+",", 500) + endless + "]"))).To(MatchError(errSlowPatterns))
		Expect(schema.Validate([]byte(`["b"]`))).To(Succeed())
	})
})
