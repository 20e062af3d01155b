package integration

import (
	"context"
	"flag"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/common/expfmt"
	"go.uber.org/zap/zapcore"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"

	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/operator"
	"github.com/outhook/outhook/test/cluster"
)

// A runningOperator is the operator inside the test's process, on the spec's clock.
type runningOperator struct {
	// url is that of the publish API.
	url      string
	logs     *gbytes.Buffer
	registry *prometheus.Registry
	cancel   context.CancelFunc
	done     chan error
}

// A setup is what a spec can change before the operator starts.
type setup struct {
	*operator.Options
	flags *flag.FlagSet
	rest  *rest.Config
}

func flags(args ...string) func(*setup) {
	return func(s *setup) { Expect(s.flags.Parse(args)).To(Succeed()) }
}

// settling gives sources their default wait for the rest of a sync, which other specs go without.
func settling(s *setup) {
	flags("--source-settle-time=" + s.flags.Lookup("source-settle-time").DefValue)(s)
}

func noEgressRules(s *setup) { s.Config.Egress = nil }

func withNetwork(n *fakeNetwork) func(*setup) {
	return func(s *setup) { s.Network = egress.Network{Lookup: n.lookup, Dial: n.dial} }
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

// around puts a function between the operator and the API server. The last one that a spec gives sees a request first.
func around(do func(req *http.Request, next http.RoundTripper) (*http.Response, error)) func(*setup) {
	return func(s *setup) {
		s.rest.Wrap(func(next http.RoundTripper) http.RoundTripper {
			return roundTripper(func(req *http.Request) (*http.Response, error) { return do(req, next) })
		})
	}
}

// intercepting lets a spec see the operator's requests to the API server, and fail them with an error.
func intercepting(intercept func(*http.Request) error) func(*setup) {
	return around(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
		if err := intercept(req); err != nil {
			return nil, err
		}
		return next.RoundTrip(req)
	})
}

// startOperator runs an operator for the spec's namespace until the spec ends. It can reach loopback only.
func startOperator(edits ...func(*setup)) *runningOperator {
	GinkgoHelper()
	op := &runningOperator{logs: gbytes.NewBuffer(), registry: prometheus.NewRegistry(), done: make(chan error, 1)}
	s := &setup{flags: flag.NewFlagSet("manager", flag.ContinueOnError), rest: rest.CopyConfig(managerConfig)}
	s.Options = operator.NewOptions(s.flags)
	s.Clock, s.Registry, s.StatusInterval, s.PublishAddress = clk, op.registry, 50*time.Millisecond, cluster.FreeAddress()
	s.SourceSettleTime, s.LeaderElectionNamespace = 0, "outhook-system"
	op.url = "http://" + s.PublishAddress
	around(jittering)(s)
	probes := cluster.FreeAddress()
	if db != nil {
		s.DatabasePoll = 50 * time.Millisecond
		flags(plane.DatabaseFlags(db.File)...)(s)
		s.EncryptionKeyFile = cluster.EncryptionKeyFile(db.File)
	}
	for _, edit := range append([]func(*setup){
		withNetwork(&fakeNetwork{}),
		flags("--watch-namespace="+namespace, "--allow-cidr=127.0.0.0/8", "--publish-drain=0", "--metrics-bind-address=0", "--health-probe-bind-address="+probes),
	}, edits...) {
		edit(s)
	}

	logger := zap.New(zap.WriteTo(io.MultiWriter(op.logs, GinkgoWriter)), zap.Level(zapcore.DebugLevel))
	var ctx context.Context
	ctx, op.cancel = context.WithCancel(log.IntoContext(context.Background(), logger))
	v := &view{namespaces: s.Namespaces, stopped: ctx.Done()}
	s.Observed, views = v.observe, append(views, v)
	go func() {
		defer op.cancel()
		op.done <- operator.Run(ctx, s.rest, s.Options)
		close(op.done)
	}()
	DeferCleanup(op.stop)
	Eventually(func() (*http.Response, error) {
		select {
		case err := <-op.done:
			return nil, StopTrying("the operator exited").Wrap(err)
		default:
			return http.Get("http://" + probes + "/readyz")
		}
	}).Should(And(HaveHTTPBody("ok"), HaveHTTPStatus(200))) // The body goes first, since only its matcher closes it.
	if s.DatabaseURLFile != "" {
		Expect(plane.AwaitHistory(ctx)).To(Succeed())
	}
	return op
}

func (op *runningOperator) stop() {
	GinkgoHelper()
	op.cancel()
	select {
	case err := <-op.done:
		Expect(err).NotTo(HaveOccurred())
	case <-time.After(time.Minute):
		Fail("the operator did not stop")
	}
}

// metrics returns the operator's own metrics as Prometheus would scrape them.
func (op *runningOperator) metrics() string {
	GinkgoHelper()
	var out strings.Builder
	for _, family := range must(op.registry.Gather()) {
		must(expfmt.MetricFamilyToText(&out, family))
	}
	return out.String()
}

// startManager runs the real binary for the spec's namespace, on the real clock.
func startManager(ctx context.Context, args ...string) *cluster.Manager {
	GinkgoHelper()
	if db != nil {
		args = slices.Concat(plane.DatabaseFlags(db.File), []string{cluster.EncryptionKeyFlag(db.File)}, args)
	}
	manager := must(plane.StartManager(ctx, GinkgoWriter, append(args, "--watch-namespace="+namespace, "--source-settle-time=0")...))
	DeferCleanup(func() { _ = manager.Stop(syscall.SIGKILL) })
	if db != nil {
		Expect(plane.AwaitHistory(ctx)).To(Succeed())
	}
	return manager
}

// A fakeNetwork resolves only the names that it was given, and connects only to loopback.
type fakeNetwork struct {
	mu      sync.Mutex
	names   map[string][]netip.Addr
	dialled []netip.Addr
	// https, if set, is dialled in place of port 443.
	https uint16
}

func (n *fakeNetwork) point(name string, addrs ...string) *fakeNetwork {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.names == nil {
		n.names = map[string][]netip.Addr{}
	}
	n.names[name] = nil
	for _, addr := range addrs {
		n.names[name] = append(n.names[name], netip.MustParseAddr(addr))
	}
	return n
}

func (n *fakeNetwork) lookup(_ context.Context, host string) ([]netip.Addr, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if addrs := n.names[host]; addrs != nil {
		return addrs, nil
	}
	return nil, &net.DNSError{Name: host, Err: "no such host", IsNotFound: true}
}

func (n *fakeNetwork) dial(ctx context.Context, addr netip.AddrPort) (net.Conn, error) {
	n.mu.Lock()
	n.dialled = append(n.dialled, addr.Addr())
	n.mu.Unlock()
	if !addr.Addr().IsLoopback() {
		return nil, syscall.ENETUNREACH
	}
	if addr.Port() == 443 && n.https != 0 {
		addr = netip.AddrPortFrom(addr.Addr(), n.https)
	}
	return egress.SystemNetwork().Dial(ctx, addr)
}

func (n *fakeNetwork) dials() []netip.Addr {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.dialled)
}

func listening(address string) error {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	return conn.Close()
}

// elected makes the operator stand for leader. The first of a spec wins.
func elected(s *setup) { s.LeaderElect = true }
