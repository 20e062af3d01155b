package outbox

import (
	"net/url"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/test/property"
)

var _ = Describe("A team's URL", func() {
	DescribeTable("is read as psql reads it", func(text string, differs func(*URL)) {
		want := URL{
			hosts: []host{{"db", 5432}}, user: "u", password: "p", database: "shop", sslMode: "prefer", channelBinding: "prefer", timeout: 10 * time.Second,
			settings: map[string]string{"application_name": "outhook", "client_encoding": "UTF8"},
		}
		differs(&want)
		Expect(ParseURL(text)).To(Equal(want))
	},
		Entry(nil, "postgres://u:p@db/shop", func(*URL) {}),
		Entry(nil, "postgresql://db:5432?user=u&password=p&dbname=shop&target_session_attrs=read-write&sslmode=allow", func(*URL) {}),
		Entry(nil, "postgresql://u@db", func(u *URL) { u.password, u.database = "", "" }),
		Entry(nil, "postgresql://u:a#b?c:d+%40@db/shop", func(u *URL) { u.password = "a#b?c:d+@" }),
		Entry(nil, "postgresql://u@db/shop?password=a+b", func(u *URL) { u.password = "a+b" }),
		Entry(nil, "postgresql://u:p@a:1,[2001:db8::1]:2,c/shop", func(u *URL) { u.hosts = []host{{"a", 1}, {"2001:db8::1", 2}, {"c", 5432}} }),
		Entry(nil, "postgresql://u:p@db/shop?sslmode=require&channel_binding=require", func(u *URL) { u.sslMode, u.channelBinding = "require", "require" }),
		Entry(nil, "postgresql://u:p@db/shop?sslrootcert=system", func(u *URL) { u.sslMode = "verify-full" }),
		Entry(nil, "postgresql://u:p@db/shop?connect_timeout=3&options=endpoint%3Dx", func(u *URL) { u.timeout, u.settings["options"] = 3*time.Second, "endpoint=x" }),
	)

	DescribeTable("is refused with the cause, and without its values", func(text, cause string) {
		Expect(ParseURL(text)).Error().To(MatchError(And(ContainSubstring(cause), Not(ContainSubstring("xyzzy")))))
	},
		Entry(nil, "host=xyzzy user=u", "one URL"),
		Entry(nil, "jdbc:postgresql://xyzzy/shop", "one URL"),
		Entry(nil, "postgresql://u:p@db/shop\npostgresql://xyzzy", "one URL"),
		Entry(nil, "postgresql://u:a@xyzzy@db/shop", "percent-encoded"),
		Entry(nil, "postgresql://u:12/xyzzy@db/shop", "percent-encoded"),
		Entry(nil, "postgresql://u:%xyzzy@db/shop", "percent-encoded"),
		Entry(nil, "postgresql://u%00replication%00xyzzy@db/shop", "one URL"),
		Entry(nil, "postgresql://u:a@b?xyzzy=1@db/shop", "a parameter is not supported"),
		Entry(nil, "postgresql://u@db/shop?password=a&xyzzy", "a parameter is not supported"),
		Entry(nil, "postgresql://db/xyzzy", "name a user"),
		Entry(nil, "postgresql://u@/xyzzy", "no Unix socket"),
		Entry(nil, "postgresql://u@%2Fxyzzy/shop", "no Unix socket"),
		Entry(nil, "postgresql://u@"+strings.Repeat("xyzzy,", 8)+"db/shop", "1 to 8 hosts"),
		Entry(nil, "postgresql://u@xyzzy:65536/shop", "port"),
		Entry(nil, "postgresql://u@db/shop?host=/xyzzy", `"host" is not supported`),
		Entry(nil, "postgresql://u@db/shop?passfile=/xyzzy", `"passfile" is not supported`),
		Entry(nil, "postgresql://u@db/shop?service=xyzzy", `"service" is not supported`),
		Entry(nil, "postgresql://u@db/shop?sslrootcert=/xyzzy", `"sslrootcert" names a file`),
		Entry(nil, "postgresql://u@db/shop?sslkey=system", `"sslkey" names a file`),
		Entry(nil, "postgresql://u@db/shop?sslmode=xyzzy", `"sslmode" must be one of`),
		Entry(nil, "postgresql://u@db/shop?target_session_attrs=standby", "must be one of"),
		Entry(nil, "postgresql://u@db/shop?connect_timeout=xyzzy", "a number of seconds"),
	)

	It("keeps any login that is percent-encoded", func() {
		property.Check(GinkgoT(), func(t *rapid.T) {
			text := rapid.StringMatching(`[^\x00]+`)
			user, password := text.Draw(t, "user"), text.Draw(t, "password")
			u, err := ParseURL("postgresql://" + url.UserPassword(user, password).String() + "@db/shop")
			NewWithT(t).Expect([]any{u.user, u.password, u.hosts, err}).To(Equal([]any{user, password, []host{{"db", 5432}}, nil}))
		})
	})
})
