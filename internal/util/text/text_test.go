package text_test

import (
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/test/property"
)

var _ = Describe("Text", func() {
	It("makes one clean, bounded line of any bytes", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			raw := rapid.OneOf(rapid.String(), rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) })).Draw(t, "raw")
			limit := rapid.IntRange(0, 40).Draw(t, "limit")
			line, g := text.Line(raw, limit), NewWithT(t)
			g.Expect(len(line)).To(BeNumerically("<=", limit))
			g.Expect(utf8.ValidString(line)).To(BeTrue())
			g.Expect(line).NotTo(MatchRegexp(`[\p{Cc}\x{202e}\x{2028}]`))
		})
	})

	It("decodes UTF-16 of either order", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			want := rapid.String().Draw(t, "text") + rapid.SampledFrom([]string{"", "\ufffd"}).Draw(t, "end")
			order := rapid.SampledFrom([]binary.ByteOrder{binary.LittleEndian, binary.BigEndian}).Draw(t, "order")
			raw, err := binary.Append(nil, order, utf16.Encode([]rune("\ufeff"+want)))
			NewWithT(t).Expect(err).NotTo(HaveOccurred())
			NewWithT(t).Expect(text.Decode(raw)).To(BeEquivalentTo(want))
		})
	})

	It("leaves other bytes as they are, without their mark", func() {
		Expect(text.Decode([]byte("\ufeffa\ufffd\xff"))).To(BeEquivalentTo("a\ufffd\xff"))
	})

	It("refuses broken UTF-16", func() {
		for _, raw := range []string{"\xff\xfea", "\xff\xfe\x00\xd8", "\xff\xfe\x00\xd8a\x00"} {
			Expect(text.Decode([]byte(raw))).Error().To(MatchError(text.ErrInvalidUTF16))
		}
	})

	DescribeTable("reads a Secret's value",
		func(raw, want string, wantText bool) {
			got, isText := text.FromSecret([]byte(raw))
			Expect(got).To(Equal(want))
			Expect(isText).To(Equal(wantText))
		},
		Entry("from echo", "token\n", "token", true),
		Entry("from Notepad", "\ufefftoken\r\n", "token", true),
		Entry("from PowerShell", "\xff\xfeo\x00k\x00\r\x00\n\x00", "ok", true),
		Entry("that is binary", "\x01\x02\n", "", false),
	)
})
