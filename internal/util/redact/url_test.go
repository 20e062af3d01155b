package redact

import (
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/test/property"
)

var _ = Describe("A URL", func() {
	DescribeTable("is shown without its credentials",
		func(address, want string, hidden ...string) {
			shown, values := URL(address)
			Expect(shown).To(Equal(want))
			Expect(values).To(ConsistOf(hidden))
		},
		EntryDescription("%[1]s"),
		Entry(nil, "https://a.example:8443/api/v2/order-notifications/hook.php/", "https://a.example:8443/api/v2/order-notifications/hook.php/"),
		Entry(nil, "https://a.example", "https://a.example"),
		Entry(nil, "https://a.example/hook?code=S%2FECRET", "https://a.example/hook?***", "code=S%2FECRET", "S%2FECRET", "code=S/ECRET", "S/ECRET"),
		Entry(nil, "https://a.example/?SECRET", "https://a.example/?***", "SECRET", "SECRET"),
		Entry(nil, "https://a.example/services/T01/B023/wxYz?v=2", "https://a.example/services/***/***/***?***", "B023", "wxYz"),
		Entry(nil, "https://a.example/catch/123456/abcdefghijklmnop", "https://a.example/catch/***/***", "123456", "abcdefghijklmnop"),
		Entry(nil, "https://ada:secret@a.example/hook#secret", "https://***@a.example/hook"),
		Entry(nil, "", ""), Entry(nil, "https://a.example/%zz", ""),
	)

	It("never shows a token with a digit or a capital, wherever that stands", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			token := rapid.StringMatching(`[a-z0-9_-]{4,20}[A-Z0-9][A-Za-z0-9_~-]{3,20}`).Draw(t, "token")
			form := rapid.SampledFrom([]string{"/$", "/hook/$/in", "/hook;key=$", "/bot:$", "?a=1&key=$", "?$", "/?$=", "#$"}).Draw(t, "form")
			shown, _ := URL("https://a.example" + strings.Replace(form, "$", token, 1))
			NewWithT(t).Expect(shown).To(And(HavePrefix("https://a.example"), Not(ContainSubstring(token))))
		})
	})
})
