package egress_test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"golang.org/x/sync/errgroup"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/test/property"
)

func rule(text string, namespaces ...string) egress.Rule {
	r, err := egress.CIDRRule(text)
	if err != nil {
		r, err = egress.HostRule(text)
	}
	Expect(err).NotTo(HaveOccurred())
	r.Namespaces = namespaces
	return r
}

var _ = Describe("Rules", func() {
	dest := egress.Destination{Namespace: "shop", Host: "Hook.Billing.test."}
	allows := func(addr string, rules ...egress.Rule) bool {
		return egress.Rules(rules).Allow(dest, netip.MustParseAddr(addr))
	}

	It("allow only public addresses by default", func() {
		for _, addr := range []string{"93.184.216.34", "2606:2800:220:1::1", "64:ff9b::5db8:d822"} {
			Expect(allows(addr)).To(BeTrue(), addr)
		}
		for addr := range strings.FieldsSeq(`0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.1 169.254.169.254 172.16.0.1 192.168.0.1 198.18.0.1
			224.0.0.1 255.255.255.255 :: ::1 ::10.0.0.1 fe80::1%eth0 fc00::1 ff02::1 2001::1 2001:db8::1%x 64:ff9b:1::a00:1`) {
			Expect(allows(addr)).To(BeFalse(), addr)
		}
	})

	It("judge an IPv4 address the same in every IPv6 form", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			ip := [4]byte(rapid.SliceOfN(rapid.Byte(), 4, 4).Draw(t, "address"))
			ip[0] = rapid.SampledFrom([]byte{0, 10, 93, 100, 127, 172, ip[0]}).Draw(t, "first")
			v4, groups := netip.AddrFrom4(ip).String(), fmt.Sprintf("%x:%x", ip[:2], ip[2:])
			for _, form := range []string{"::ffff:" + v4, "64:ff9b::" + v4, "2002:" + groups + "::1"} {
				NewWithT(t).Expect(allows(form, rule("10.0.0.0/9"))).To(Equal(allows(v4, rule("10.0.0.0/9"))), form)
			}
		})
	})

	It("match hosts by whole labels, and only in their namespaces", func() {
		Expect(allows("10.0.0.1", rule("hook.billing.test"))).To(BeTrue())
		Expect(allows("10.0.0.1", rule("*.test", "shop"))).To(BeTrue())
		Expect(allows("10.0.0.1", rule("*.test", "other"), rule("10.0.0.0/8", "other"))).To(BeFalse())
		Expect(allows("10.0.0.1", rule("billing.test"), rule("*.illing.test"), rule("*.hook.billing.test"))).To(BeFalse())
	})

	It("never open a metadata service by name", func() {
		for _, addr := range []string{"169.254.169.254", "::ffff:169.254.169.254", "fe80::1", "fd00:ec2::254", "100.100.100.200", "0.0.0.0"} {
			Expect(allows(addr, rule("*.test"))).To(BeFalse(), addr)
		}
	})

	It("refuse what is neither a range nor a name", func() {
		for _, text := range []string{"", "*", "10.0.0.1", "10.0.0.0/33", "https://a.test", "a.test:80", "a.*.test"} {
			Expect(egress.CIDRRule(text)).Error().To(HaveOccurred(), text)
			Expect(egress.HostRule(text)).Error().To(HaveOccurred(), text)
		}
	})
})

var _ = Describe("A Guard", func() {
	It("moves on from an address that refuses or stays silent", func(ctx SpecContext) {
		conn, _ := net.Pipe()
		addrs := []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.3")}
		guard := egress.Guard{Rules: egress.Rules{rule("127.0.0.0/8")}, Network: egress.Network{
			Lookup: func(context.Context, string) ([]netip.Addr, error) { return addrs, nil },
			Dial: func(ctx context.Context, addr netip.AddrPort) (net.Conn, error) {
				switch addr.Addr() {
				case addrs[0]:
					return nil, syscall.ECONNREFUSED
				case addrs[1]:
					<-ctx.Done()
					return nil, ctx.Err()
				default:
					return conn, nil
				}
			},
		}}
		Expect(guard.Dial(ctx, "shop", "three.test:443", false)).To(BeIdenticalTo(conn))
	})
})

var _ = DescribeTable("A Pool closes the connections of the transports that were used longest ago, when each has",
	func(ctx SpecContext, each int) {
		var closed atomic.Int32
		// Each request waits for the others of its transport, so that all have a connection of their own.
		var together sync.WaitGroup
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
			together.Done()
			together.Wait()
		}))
		server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
			if state == http.StateClosed {
				closed.Add(1)
			}
		}
		server.Start()
		DeferCleanup(server.Close)

		pool := egress.NewPool()
		for range egress.MaxKept/each + 3 {
			transport := pool.NewTransport(egress.Settings{
				Clock: clock.Real{}, MaxIdle: each,
				Guard: egress.Guard{Network: egress.SystemNetwork(), Rules: egress.Rules{rule("127.0.0.1/32")}}, ConnectTimeout: time.Minute,
			})
			together.Add(each)
			var requests errgroup.Group
			for range each {
				requests.Go(func() error {
					req, _ := http.NewRequestWithContext(ctx, http.MethodGet, server.URL, nil)
					resp, err := transport.RoundTrip(req)
					if err != nil {
						return err
					}
					return resp.Body.Close()
				})
			}
			Expect(requests.Wait()).To(Succeed())
		}
		Eventually(closed.Load, "10s").Should(BeEquivalentTo(3 * each))
		pool.Close()
		Eventually(closed.Load, "10s").Should(BeEquivalentTo(egress.MaxKept + 3*each))
	},
	Entry("one", 1), Entry("many", 32),
)
