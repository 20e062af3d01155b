package integration

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/internal/endpoint/egress"
)

// offeringTLS stands before a PostgreSQL as a proxy that takes only TLS would, and returns its address.
func offeringTLS(ca *authority, server string) string {
	cert, key := ca.issue()
	config := &tls.Config{Certificates: []tls.Certificate{must(tls.X509KeyPair([]byte(cert), []byte(key)))}}
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	DeferCleanup(listener.Close)
	serve := func(conn net.Conn) {
		defer conn.Close()
		_, _ = io.CopyN(io.Discard, conn, 8) // The client asks for TLS.
		_, _ = conn.Write([]byte("S"))
		if behind, err := net.Dial("tcp", server); err == nil {
			defer behind.Close()
			secured := tls.Server(conn, config)
			go func() { _, _ = io.Copy(secured, behind) }()
			_, _ = io.Copy(behind, secured)
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serve(conn)
		}
	}()
	return listener.Addr().String()
}

var _ = Describe("An outbox's URL", func() {
	var s *shop
	BeforeEach(func(ctx context.Context) { s = newShop(newDatabase(ctx)) })

	It("shows nowhere, whatever fails, and leads only where the guard allows", func() {
		network := new(fakeNetwork).point("xyzzy.test", "127.0.0.1").point("xyzzy-private.test", "10.0.0.1")
		op := startOperator(withNetwork(network))
		good := strings.Replace(s.reader.String(), "127.0.0.1", "xyzzy.test", 1)
		src := await(outboxAt(good, ""), isReady())
		for _, c := range []struct{ old, new, reason, message string }{
			{"xyzzy.test", "xyzzy-private.test", "DestinationBlocked", "not public"},
			{"xyzzy.test", "xyzzy-unknown.test", "DatabaseUnavailable", "host in its URL was not found"},
			{"-password", "-wrong", "DatabaseUnavailable", "refused the user or the password"},
			{s.reader.Path, "/xyzzy", "DatabaseUnavailable", "does not exist"},
			{"=disable", "=require", "TLSError", "does not offer TLS"},
			{"=disable", "=disable&options=-c%20xyzzy%3D1", "DatabaseUnavailable", "check the parameters"},
			{"=disable", "=disable&sslkey=/xyzzy", "InvalidSecret", "names a file"},
			{"-password", "@xyzzy/xyzzy", "InvalidSecret", "percent-encoded"},
		} {
			remove(secret("shop-db"))
			create(secret("shop-db", "uri", strings.Replace(good, c.old, c.new, 1)))
			await(src, notReady(c.reason, c.message))
		}
		Expect(string(op.logs.Contents()) + op.metrics() + kubectl("get", "whsrc,events", "-o=yaml")).NotTo(ContainSubstring("xyzzy"))
		Expect(network.dials()).To(HaveEach(netip.MustParseAddr("127.0.0.1")))
	})

	It("is not completed from the operator's environment", func() {
		file := filepath.Join(GinkgoT().TempDir(), "pgpass")
		Expect(os.WriteFile(file, []byte("*:*:*:*:xyzzy-password\n"), 0o600)).To(Succeed())
		GinkgoT().Setenv("PGPASSFILE", file)
		GinkgoT().Setenv("PGPASSWORD", "xyzzy-password")
		startOperator()
		await(outboxAt(strings.Replace(s.reader.String(), ":xyzzy-password", "", 1), ""), notReady("DatabaseUnavailable", "refused the user or the password"))
	})

	DescribeTable("gets the TLS that it and its address call for", func(host, query, fields string, hasTLS bool, want OmegaMatcher) {
		ca, address := newAuthority(), s.reader.Host
		if hasTLS {
			address = offeringTLS(ca, address)
		}
		create(secret("ca", "ca.crt", ca.pem))
		network := new(fakeNetwork).point("allowed.hooks.test", "127.0.0.1").point("public.hooks.test", "93.184.216.34").point("other.test", "127.0.0.1")
		startOperator(func(op *setup) {
			// Whatever the guard lets through ends at the spec's own server.
			op.Network = egress.Network{Lookup: network.lookup, Dial: func(ctx context.Context, _ netip.AddrPort) (net.Conn, error) {
				return network.dial(ctx, netip.MustParseAddrPort(address))
			}}
		})
		s.reader.Host, s.reader.RawQuery = host, query
		await(outboxAt(s.reader.String(), fields), want)
	},
		Entry("none, at an allowed address that has none", "allowed.hooks.test", "", "", false, isReady()),
		Entry("any, at an allowed address that has it", "allowed.hooks.test", "", "", true, isReady()),
		Entry("never none at a public address", "public.hooks.test", "", "", false, notReady("TLSError", "does not offer TLS")),
		Entry("not even on request", "public.hooks.test", "sslmode=disable", "", false, notReady("DestinationBlocked", "without TLS")),
		Entry("verified, at a public address", "public.hooks.test", "", "", true, notReady("TLSError", "not trusted")),
		Entry("unverified on request", "public.hooks.test", "sslmode=require", "", true, isReady()),
		Entry("verified on request", "allowed.hooks.test", "sslmode=verify-ca", "", true, notReady("TLSError", "not trusted")),
		Entry("with a CA from a Secret", "public.hooks.test", "sslmode=verify-full", "tls: {caFrom: {name: ca, key: ca.crt}}", true, isReady()),
		Entry("with its name checked", "other.test", "sslmode=require", "tls: {caFrom: {name: ca, key: ca.crt}}", true, notReady("TLSError", "another name")),
		Entry("never none with tls", "allowed.hooks.test", "", "tls: {}", false, notReady("TLSError", "does not offer TLS")),
		Entry("and no guess if they disagree", "allowed.hooks.test", "sslmode=disable", "tls: {}", false, notReady("InvalidSecret", "take one of them out")),
	)
})
