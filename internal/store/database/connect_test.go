package database

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/jackc/pgx/v5"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/test/property"
)

var _ = Describe("The URL file", func() {
	var file string
	BeforeEach(func() { file = filepath.Join(GinkgoT().TempDir(), "url") })
	read := func(content string) (*pgx.ConnConfig, error) {
		Expect(os.WriteFile(file, []byte(content), 0o600)).To(Succeed())
		return readURL(file)
	}

	DescribeTable("is read as people save it",
		func(content string) {
			Expect(read(content)).To(And(HaveField("Host", "db.test"), HaveField("Password", "p@ss"), HaveField("Database", "hooks")))
		},
		Entry("plain", "postgres://app:p%40ss@db.test/hooks"),
		Entry("with a BOM and CRLF", "\ufeffpostgresql://app:p%40ss@db.test/hooks\r\n"),
		Entry("with spaces and blank lines", "\n postgresql://app:p%40ss@db.test/hooks \n\n"),
	)

	It("has moved when it names another database, and only then", func() {
		f := &urlFile{path: file}
		checked := func(content string) error {
			Expect(os.WriteFile(file, []byte(content), 0o600)).To(Succeed())
			return f.checkPlace()
		}
		for _, name := range []string{"first", "second", "first"} {
			url := "postgres://app:old@db.test/" + name
			Expect(checked(url)).To(MatchError(errMoved))
			Expect(checked(url)).To(MatchError(errMoved))
			Expect(f.follow()).To(Succeed())
			for _, content := range []string{url, url, "", "half a URL", strings.Replace(url, "old", "new", 1)} {
				Expect(checked(content)).To(Succeed())
			}
		}
	})

	It("never has its password quoted in an error", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			parts := rapid.SliceOf(rapid.SampledFrom([]string{"xyzzy", ":", "@", "/", "?", "%", "#", " ", "\n", "[", "=", "sslmode", "connect_timeout", ","})).Draw(t, "parts")
			if _, err := read("postgresql://app:xyzzy" + strings.Join(parts, "") + "@db.test/hooks"); err != nil {
				NewWithT(t).Expect(err.Error()).NotTo(ContainSubstring("xyzzy"))
			}
		})
	})
})
