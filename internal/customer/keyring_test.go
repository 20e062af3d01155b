package customer_test

import (
	"os"
	"path/filepath"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/test/property"
)

var first, second = strings.Repeat("a", 32), strings.Repeat("b", 44)

func read(content string) (customer.Keys, error) {
	keyring := &customer.Keyring{File: filepath.Join(GinkgoT().TempDir(), "keys")}
	Expect(os.WriteFile(keyring.File, []byte(content), 0o600)).To(Succeed())
	return keyring.Keys()
}

func keysOf(lines ...string) customer.Keys {
	GinkgoHelper()
	keys, err := read(strings.Join(lines, "\n"))
	Expect(err).NotTo(HaveOccurred())
	return keys
}

var _ = Describe("A Keyring", func() {
	DescribeTable("has the same keys however the file was saved", func(content string) {
		Expect(keysOf(content).IDs()).To(Equal(keysOf(first, second).IDs()))
	},
		Entry("with a last newline", first+"\n"+second+"\n"),
		Entry("on Windows", "\ufeff"+first+"\r\n"+second+"\r\n"),
		Entry("as UTF-16", "\xff\xfe"+strings.Join(strings.Split(first+"\n"+second, ""), "\x00")+"\x00"),
		Entry("with empty lines and spaces", "\n  "+first+" \t\n \n"+second),
	)

	DescribeTable("names what is wrong with a file, and quotes no key", func(content, cause string) {
		_, err := read(content)
		Expect(err).To(MatchError(ContainSubstring(cause)))
		Expect(err.Error()).NotTo(ContainSubstring("aaaa"))
	},
		Entry("an empty one", " \n", "it is empty"),
		Entry("a short key", first+"\n"+first[1:], "key 2 has 31 bytes"),
		Entry("random bytes", first+"\x00\x01\xff", "it is binary"),
	)

	It("signs so that one key in common is enough, and only for that request", func() {
		signature := keysOf(first, second).Sign("/a", []byte("body"))
		Expect(keysOf(second).Verify(signature, "/a", []byte("body"))).To(BeTrue())
		Expect(keysOf(second+"b").Verify(signature, "/a", []byte("body"))).To(BeFalse())
		Expect(keysOf(second).Verify(signature, "/b", []byte("body"))).To(BeFalse())
		Expect(keysOf(second).Verify(signature, "/a", []byte("other"))).To(BeFalse())
		Expect(keysOf(second).Verify("", "/a", []byte("body"))).To(BeFalse())
	})
})

var _ = Describe("An endpoint's credentials", func() {
	blank := func() *customer.Endpoint { return customer.New("shop", "acme", "ep-1", "uid-1") }

	It("come back whole, and not at all if a byte has changed", func() {
		old, rotated := keysOf(first), keysOf(second, first)
		property.Check(GinkgoT(), func(t *rapid.T) {
			g, e := NewWithT(t), blank()
			e.SetURL("https://a.example/" + rapid.String().Draw(t, "path"))
			e.Keys.Current, e.Keys.Earlier = rapid.String().Draw(t, "key"), []customer.EarlierKey{{Key: rapid.String().Draw(t, "previous")}}
			e.Spec.Headers = []v1alpha1.Header{{Name: "Authorization", Value: new(v1alpha1.HeaderValue(rapid.String().Draw(t, "value")))}}
			sealed, opened := e.Seal(old), blank()
			g.Expect(string(sealed.Bytes)).NotTo(ContainSubstring("a.example"))
			opened.Open(rotated, sealed)
			g.Expect(opened).To(Equal(e))

			sealed.Bytes[rapid.IntRange(0, len(sealed.Bytes)-1).Draw(t, "byte")]++
			opened = blank()
			opened.Open(rotated, sealed)
			g.Expect(opened.Unreadable).To(HaveField("Reason", v1alpha1.ReasonInvalidSecret))
		})
	})

	DescribeTable("cannot be opened", func(e *customer.Endpoint, key, reason string) {
		own := blank()
		own.Keys.Current = "whsec_own"
		e.Open(keysOf(key), own.Seal(keysOf(first)))
		Expect(e.Unreadable).To(HaveField("Reason", reason))
		Expect(e.Keys).To(BeZero())
	},
		Entry("with another key", blank(), second, v1alpha1.ReasonEncryptionKeyMissing),
		Entry("for another customer", customer.New("shop", "other", "ep-1", "uid-1"), first, v1alpha1.ReasonInvalidSecret),
		Entry("for another endpoint", customer.New("shop", "acme", "ep-2", "uid-1"), first, v1alpha1.ReasonInvalidSecret),
		Entry("for a namesake", customer.New("shop", "acme", "ep-1", "uid-2"), first, v1alpha1.ReasonInvalidSecret),
	)
})
