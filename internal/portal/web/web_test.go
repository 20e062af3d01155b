package web

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/go-logr/logr/funcr"
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/test/fakeclock"
	"github.com/outhook/outhook/test/property"
)

var _ = Describe("The pages", func() {
	var settings Settings
	var clk *fakeclock.Clock
	var logged []string
	BeforeEach(func() {
		settings, clk, logged = Settings{BrandDir: GinkgoT().TempDir()}, fakeclock.New(time.Now()), nil
	})
	write := func(name, content string) {
		Expect(os.WriteFile(filepath.Join(settings.BrandDir, name), []byte(content), 0o600)).To(Succeed())
	}
	serve := func() (get func(path string) *httptest.ResponseRecorder) {
		pages, err := New(settings, clk, funcr.New(func(_, line string) { logged = append(logged, line) }, funcr.Options{}))
		Expect(err).NotTo(HaveOccurred())
		mux := http.NewServeMux()
		pages.Register(mux)
		return func(path string) *httptest.ResponseRecorder {
			w := httptest.NewRecorder()
			mux.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/namespaces/"+path, nil))
			return w
		}
	}

	It("have the brand of their namespace, or else the common one, and follow a change", func() {
		write("name", "\ufeff<Tide> & Co\r\n")
		write("color", "#0F766E\n")
		write("books.name", "Quill")
		write("books.logo.svg", "<svg><script/></svg>")
		get := serve()
		Expect(get("shop/portal/")).To(HaveHTTPBody(And(ContainSubstring("<strong>&lt;Tide&gt; &amp; Co</strong>"), Not(ContainSubstring("<img")))))
		Expect(get("shop/portal/logo")).To(HaveHTTPStatus(404))
		Expect(get("books/portal/")).To(HaveHTTPBody(ContainSubstring(`<img src="logo" alt=""><strong>Quill</strong>`)))
		Expect(get("books/portal/brand.css")).To(HaveHTTPBody(ContainSubstring("--brand: light-dark(#0f766e, #0f766e); --on-brand: light-dark(#ffffff, #ffffff)")))
		Expect(get("books/portal/logo")).To(HaveHTTPHeaderWithValue("Content-Security-Policy", And(HavePrefix("default-src 'none'"), ContainSubstring("sandbox"))))

		write("books.color", "fd0")
		clk.Advance(brandLife)
		Expect(get("books/portal/brand.css")).To(HaveHTTPBody(ContainSubstring("--brand: light-dark(#ffdd00, #ffdd00); --on-brand: light-dark(#000000, #000000)")))
		Expect(logged).To(BeEmpty())
	})

	DescribeTable("leave out a part of the brand that is wrong, and log that once",
		func(name, content, cause string) {
			write(name, content)
			get := serve()
			clk.Advance(brandLife)
			Expect(get("shop/portal/")).To(HaveHTTPBody(ContainSubstring(`<span class="brand"><span>Webhooks`)))
			Expect(get("shop/portal/brand.css")).To(HaveHTTPBody(ContainSubstring(defaultColor.String())))
			Expect(logged).To(ConsistOf(And(ContainSubstring(name), ContainSubstring(cause))))
		},
		EntryDescription("%[1]s: %[3]s"),
		Entry(nil, "color", "red; } body {", "such as #0f766e"), Entry(nil, "name", "two\nlines", "one line"), Entry(nil, "name", strings.Repeat("a", 81), "80 characters"),
		Entry(nil, "logo.png", "<svg/>", "sort of image"), Entry(nil, "logo.svg", "<svg"+strings.Repeat(" ", maxBrandFile), "64 KiB"), Entry(nil, "logo.jpg", "", "must be called"),
	)

	It("do not start without their brand's folder", func() {
		Expect(New(Settings{BrandDir: filepath.Join(settings.BrandDir, "missing")}, clk, GinkgoLogr)).Error().To(MatchError(ContainSubstring("--brand-dir")))
	})

	It("may be framed by the sites that were named, and by no other", func() {
		Expect(serve()("shop/portal/")).To(HaveHTTPHeaderWithValue("Content-Security-Policy", HaveSuffix("; frame-ancestors 'none'")))
		for _, site := range []string{"", "*", "https:", "https://*", "app.example.com", "https://a.example.com/settings", "https://a.example.com; script-src *", "https://a b"} {
			Expect(settings.AllowFraming(site)).To(MatchError(ContainSubstring("such as https://")), site)
		}
		Expect([]error{settings.AllowFraming("https://*.example.com/"), settings.AllowFraming("http://localhost:3000")}).To(HaveEach(Succeed()))
		Expect(serve()("shop/portal/")).To(HaveHTTPHeaderWithValue("Content-Security-Policy", HaveSuffix("; frame-ancestors https://*.example.com http://localhost:3000")))
	})

	It("let a browser keep an asset only under this release's version", func() {
		get := serve()
		script := regexp.MustCompile(`src="(assets/\w+/main.js)"`).FindStringSubmatch(get("shop/portal/").Body.String())[1]
		Expect(get("shop/portal/" + script)).To(And(HaveHTTPHeaderWithValue("Cache-Control", ContainSubstring("immutable")), HaveHTTPBody(ContainSubstring("import "))))
		Expect(get("shop/portal/assets/older/main.js")).To(And(HaveHTTPStatus(200), HaveHTTPHeaderWithValue("Cache-Control", "no-store")))
		Expect(get("shop/portal/assets/older/types.d.ts")).To(HaveHTTPStatus(404))
	})
})

var _ = Describe("A brand's color", func() {
	It("has the contrast that WCAG gives it", func() {
		Expect(contrast(black, white)).To(BeNumerically("~", 21, 1e-9))
		Expect(contrast(white, color{0x76, 0x76, 0x76})).To(BeNumerically("~", 4.54, 0.005))
	})

	It("can be read in both themes, whichever it is", func() {
		property.Check(GinkgoT(), func(t *rapid.T) {
			g, c := NewWithT(t), color(rapid.SliceOfN(rapid.Byte(), 3, 3).Draw(t, "color"))
			g.Expect(parseColor(c.String())).To(HaveValue(Equal(c)))
			g.Expect([]float64{contrast(c, c.textOn()), contrast(lightPaper, c.readableOn(lightPaper)), contrast(darkPaper, c.readableOn(darkPaper))}).
				To(HaveEach(BeNumerically(">=", 4.5)))
			g.Expect(contrast(darkPaper, c.visibleOn(darkPaper))).To(BeNumerically(">=", 2), "a button stands out")
		})
	})
})
