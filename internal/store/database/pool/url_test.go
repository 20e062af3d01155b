package pool

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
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
		u, err := readURL(file)
		if err != nil {
			return nil, err
		}
		return u.hosts[0], nil
	}

	DescribeTable("is read as people save it",
		func(content string) {
			Expect(read(content)).To(And(HaveField("Host", "db.test"), HaveField("Password", "p@ss"), HaveField("Database", "hooks")))
		},
		Entry("plain", "postgres://app:p%40ss@db.test/hooks"),
		Entry("with a BOM and CRLF", "\ufeffpostgresql://app:p%40ss@db.test/hooks\r\n"),
		Entry("with spaces and blank lines", "\n postgresql://app:p%40ss@db.test/hooks \n\n"),
	)

	DescribeTable("leads to another place after any change but that of the password",
		func(changed string, same bool) {
			stays := placeOf(changed) == placeOf("postgres://app:old@db.test/hooks?password=old&sslmode=require")
			Expect(stays).To(Equal(same))
		},
		Entry("the password", "postgres://app:n%40w?:@db.test/hooks?password=old&sslmode=require", true),
		Entry("no password", "postgres://app@db.test/hooks?password=old&sslmode=require", true),
		Entry("the password as a parameter", "postgres://app:old@db.test/hooks?password=new&sslmode=require", true),
		Entry("the user", "postgres://other:old@db.test/hooks?password=old&sslmode=require", false),
		Entry("the port", "postgres://app:old@db.test:6432/hooks?password=old&sslmode=require", false),
		Entry("a further host", "postgres://app:old@db.test,db2.test/hooks?password=old&sslmode=require", false),
		Entry("the database", "postgres://app:old@db.test/other?password=old&sslmode=require", false),
		Entry("a parameter", "postgres://app:old@db.test/hooks?password=old&sslmode=verify-full", false),
	)

	It("gives each host its own settings", func() {
		u, err := parseURL("postgres://app@a.test:1,[2001:db8::1]:2/hooks?sslmode=prefer&ssl_min_protocol_version=TLSv1.3&fallback_application_name=hooks")
		Expect(err).NotTo(HaveOccurred())
		Expect(u.hosts).To(HaveExactElements(HaveField("Host", "a.test"), HaveField("Host", "2001:db8::1")))
		for _, host := range u.hosts {
			Expect(host.TLSConfig.MinVersion).To(BeEquivalentTo(tls.VersionTLS13))
			Expect(host.Fallbacks).To(ConsistOf(&pgconn.FallbackConfig{Host: host.Host, Port: host.Port}))
			Expect(host.RuntimeParams).To(Equal(map[string]string{"application_name": "hooks", "client_encoding": "UTF8"}))
		}
	})

	It("has the server verified, and the client's certificate shown to it", func(ctx SpecContext) {
		// This server only lends its certificate for 127.0.0.1 to both sides.
		lender := httptest.NewTLSServer(nil)
		lender.Close()
		key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
		Expect(err).NotTo(HaveOccurred())
		Expect(os.WriteFile(file+".crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw}), 0o600)).To(Succeed())
		Expect(os.WriteFile(file+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600)).To(Succeed())
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		Expect(err).NotTo(HaveOccurred())
		defer listener.Close()
		shown := make(chan []*x509.Certificate, 1)
		go func() {
			if conn, err := listener.Accept(); err == nil {
				defer conn.Close()
				// A client asks for TLS with 8 bytes.
				_, _ = io.CopyN(io.Discard, conn, 8)
				_, _ = conn.Write([]byte("S"))
				server := tls.Server(conn, &tls.Config{Certificates: lender.TLS.Certificates, ClientAuth: tls.RequestClientCert})
				_ = server.Handshake()
				shown <- server.ConnectionState().PeerCertificates
			}
		}()

		Expect(read(fmt.Sprintf("postgres://app@%s/hooks?sslmode=verify-full&sslrootcert=%s.crt&sslcert=%[2]s.crt&sslkey=%[2]s.key", listener.Addr(), file))).NotTo(BeNil())
		Expect((&Pool{URLFile: file}).Connect(ctx)).To(MatchError(ContainSubstring("the connection failed")))
		Eventually(shown, "10s").Should(Receive(HaveLen(1)))
	})

	It("may name a socket as Cloud SQL's guide does", func() {
		Expect(read("postgresql://app:pass@/hooks?host=/cloudsql/shop:europe-west1:db")).To(HaveField("Host", "/cloudsql/shop:europe-west1:db"))
	})

	DescribeTable("is refused with the name of a wrong parameter",
		func(name, value string) {
			Expect(read("postgres://app@db.test/hooks?sslsni=1&" + name + "=" + value)).Error().To(MatchError(ContainSubstring("the parameter " + name + " in its URL")))
		},
		Entry(nil, "sslmode", "no-verify"),
		Entry(nil, "connect_timeout", "10s"),
		Entry(nil, "target_session_attrs", "master"),
		Entry(nil, "channel_binding", "true"),
		Entry(nil, "options", "-c%20search_path=a"),
		Entry(nil, "sslcert", "/client.pem"),
		Entry(nil, "sslrootcert", "url_test.go"),
		Entry(nil, "keepalives", "true"),
		Entry(nil, "keepalives_idle", "-1"),
		Entry(nil, "gssencmode", "require"),
		Entry(nil, "ssl_min_protocol_version", "1.3"),
	)

	It("does not name a parameter that may be a part of the password", func() {
		u, err := parseURL("postgres://app@db.test/hooks?password=x&yzzy=1")
		Expect(err).NotTo(HaveOccurred())
		refusal := &pgconn.PgError{Code: "08P01", Message: "unsupported startup parameter: yzzy"}
		Expect(u.cause(refusal)).To(And(ContainSubstring("check the parameters"), Not(ContainSubstring("yzzy"))))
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
