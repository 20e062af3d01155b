package weburl_test

import (
	"regexp"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/internal/util/weburl"
	"github.com/outhook/outhook/test/property"
)

func TestWebURL(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Web URLs")
}

var _ = Describe("Parse", func() {
	DescribeTable("reads", func(text, want string) { Expect(weburl.Parse(text)).To(HaveField("String()", want)) },
		EntryDescription("%q as %s"),
		Entry(nil, "https://example.com", "https://example.com"),
		Entry(nil, "https://example.com?next=/a", "https://example.com?next=/a"),
		Entry(nil, "https://example.com/", "https://example.com/"),
		Entry(nil, "\ufeff HTTPS://Example.COM:443/Hook\u200b\r\n", "https://example.com/Hook"),
		Entry(nil, "example.com:8443/hook", "https://example.com:8443/hook"),
		Entry(nil, "https://bücher.example/größe?name=Müller und Söhne#top", "https://xn--bcher-kva.example/gr%C3%B6%C3%9Fe?name=M%C3%BCller%20und%20S%C3%B6hne"),
		Entry(nil, "https://example.com/a%2Fb|[c]/100%?sig=a%2Bb&x={y}", "https://example.com/a%2Fb%7C%5Bc%5D/100%25?sig=a%2Bb&x={y}"),
		Entry(nil, `https://example.com\a\..\b`, "https://example.com/b"),
		Entry(nil, "https://ada:p@ss%@example.com/", "https://ada:p%40ss%25@example.com/"),
		Entry(nil, "https://token@[2001:DB8::1]:8443/", "https://token@[2001:db8::1]:8443/"),
	)

	DescribeTable("refuses", func(text, cause string) {
		_, err := weburl.Parse(text)
		Expect(err).To(MatchError(And(ContainSubstring(cause), Not(ContainSubstring("s3cret")))))
	},
		EntryDescription("%q"),
		Entry(nil, "", "such as"), Entry(nil, "hook", "such as"), Entry(nil, "/a.b/c", "such as"), Entry(nil, "https:///hook", "such as"), Entry(nil, "ftp://example.com", "such as"),
		Entry(nil, "javascript:alert(1)", "such as"), Entry(nil, "mailto:ada@example.com", "such as"), Entry(nil, "https://a:s3cret@exa mple.com", "host"),
		Entry(nil, "https://example.com:0/", "port"), Entry(nil, "https://example.com:65536/s3cret", "port"),
	)

	It("returns a URL that reads the same again, and that Strict makes legal", func() {
		legal := regexp.MustCompile(`^https://([A-Za-z0-9._~!$&'()*+,;=:@/?\[\]-]|%[0-9A-Fa-f]{2})*$`)
		property.Check(GinkgoT(), func(t *rapid.T) {
			u, err := weburl.Parse("https://example.com/" + rapid.StringOf(rapid.RuneFrom([]rune("aü😀 %2F?#&/\\|^[]{}`'\"<>.\x00\n"))).Draw(t, "rest"))
			g := NewWithT(t)
			g.Expect(err).NotTo(HaveOccurred())
			g.Expect(weburl.Parse(u.String())).To(HaveField("String()", u.String()))
			g.Expect(legal.MatchString(weburl.Strict(u.String()))).To(BeTrue(), u.String())
		})
	})
})
