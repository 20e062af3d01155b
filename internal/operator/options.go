package operator

import (
	"cmp"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"
	"k8s.io/apimachinery/pkg/util/validation"
	"sigs.k8s.io/controller-runtime/pkg/client"
	ctrlmetrics "sigs.k8s.io/controller-runtime/pkg/metrics"

	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
	"github.com/outhook/outhook/internal/util/clock"
)

const defaultHistoryAddress = ":8444"

// Options configure an operator.
type Options struct {
	LeaderElect             bool
	LeaderElectionNamespace string
	HealthProbeAddress      string
	MetricsAddress          string
	MetricsSecure           bool
	MetricsCertDir          string
	ProfileAddress          string
	PublishAddress          string
	PublishCertDir          string
	PublishDrain            time.Duration
	DatabaseURLFile         string
	EncryptionKeyFile       string
	HistoryAddress          string
	Namespaces              []string
	MaxRequests             int
	MaxAPIWrites            int
	CompactionWindow        time.Duration
	SourceSettleTime        time.Duration
	Config                  config.Config
	Tracing                 trace.TracerProvider

	// Tests replace these.
	Clock    clock.Clock
	Network  egress.Network
	Registry prometheus.Registerer
	// StatusInterval is how long a subscription's counters are gathered before they are written.
	StatusInterval time.Duration
	// DatabasePoll is how soon a replica learns what the others have written to the database.
	DatabasePoll time.Duration
	// Observed is told of each change to a cached object that has taken effect.
	Observed func(obj client.Object, deleted bool)
}

// NewOptions returns the defaults, and adds to fs the flags that change them.
func NewOptions(fs *flag.FlagSet) *Options {
	o := &Options{
		Config: config.BuiltIn(), Clock: clock.Real{}, Network: egress.SystemNetwork(),
		Registry: ctrlmetrics.Registry, StatusInterval: 5 * time.Second, DatabasePoll: 500 * time.Millisecond, Tracing: noop.NewTracerProvider(),
		Observed: func(client.Object, bool) {},
	}
	fs.BoolVar(&o.LeaderElect, "leader-elect", false, "Elect one replica to run the controllers.")
	fs.StringVar(&o.LeaderElectionNamespace, "leader-election-namespace", "", "The `namespace` of the Lease and of the operator's ConfigMap. (default the Pod's own)")
	fs.StringVar(&o.HealthProbeAddress, "health-probe-bind-address", ":8081", "The `address` of /healthz and /readyz, or 0 for none.")
	fs.StringVar(&o.MetricsAddress, "metrics-bind-address", ":8443", "The `address` of /metrics, or 0 for none.")
	fs.BoolVar(&o.MetricsSecure, "metrics-secure", true, "Serve metrics over HTTPS, and only to those who may get /metrics.")
	fs.StringVar(&o.MetricsCertDir, "metrics-cert-dir", "", "The `folder` with tls.crt and tls.key for metrics. (default a self-signed certificate)")
	fs.StringVar(&o.PublishAddress, "publish-bind-address", ":8080", "The `address` of the publish API, or 0 for none.")
	fs.StringVar(&o.PublishCertDir, "publish-cert-dir", "", "The `folder` with tls.crt and tls.key for the publish API, read again when they change. (default plain HTTP)")
	fs.DurationVar(&o.PublishDrain, "publish-drain", 5*time.Second, "The longest `duration` for which a replica that is stopping tells publishers to reconnect, before it stops listening.")
	fs.StringVar(&o.DatabaseURLFile, "database-url-file", "", "The `file` with the URL of a PostgreSQL database, read again for each new connection. (default no database)")
	fs.StringVar(&o.EncryptionKeyFile, "encryption-key-file", "", "The `file` with the keys that encrypt the portal's endpoints, one on each line, read again when it changes. (default no portal)")
	fs.StringVar(&o.HistoryAddress, "history-bind-address", "", "The `address` at which the API server reads WebhookRecords, or 0 for none. (default "+defaultHistoryAddress+" with a database)")
	fs.StringVar(&o.ProfileAddress, "pprof-bind-address", "0", "The `address` of /debug/pprof, which has no authentication, or 0 for none.")
	fs.IntVar(&o.MaxRequests, "max-requests", 4096, "The `number` of requests in flight for this replica, shared fairly between subscriptions.")
	fs.IntVar(&o.MaxAPIWrites, "max-api-writes", 32, "The `number` of writes to deliveries that this replica has open at the API server. It is fewer after a 429.")
	fs.DurationVar(&o.CompactionWindow, "compaction-window", inventory.DefaultCompactionWindow,
		"The `duration` for which etcd keeps old versions: twice the API server's --etcd-compaction-interval.")
	fs.DurationVar(&o.SourceSettleTime, "source-settle-time", 15*time.Second,
		"The `duration` for which a source waits for the rest of a sync, when it is new or its namespace has changed.")
	fs.Func("watch-namespace", "Work only in this `namespace`. Repeatable. (default all)", func(namespace string) error {
		if len(validation.IsDNS1123Label(namespace)) > 0 {
			return errors.New("must be the name of one namespace")
		}
		if !slices.Contains(o.Namespaces, namespace) {
			o.Namespaces = append(o.Namespaces, namespace)
		}
		return nil
	})
	o.Config.BindFlags(fs)
	return o
}

// ownNamespace returns the namespace in which the operator keeps its own objects.
func (o *Options) ownNamespace() string {
	ofPod, _ := os.ReadFile("/var/run/secrets/kubernetes.io/serviceaccount/namespace") // Outside a Pod there is none.
	return cmp.Or(o.LeaderElectionNamespace, string(ofPod), "outhook-system")
}

func (o *Options) validate() error {
	if o.MaxRequests < 1 {
		return fmt.Errorf("--max-requests is %d and must be at least 1", o.MaxRequests)
	}
	if o.MaxAPIWrites < 1 {
		return fmt.Errorf("--max-api-writes is %d and must be at least 1", o.MaxAPIWrites)
	}
	if o.CompactionWindow < time.Second {
		return fmt.Errorf("--compaction-window is %s and must be at least 1s", o.CompactionWindow)
	}
	if o.SourceSettleTime < 0 {
		return fmt.Errorf("--source-settle-time is %s and must not be negative", o.SourceSettleTime)
	}
	if o.DatabaseURLFile == "" && o.HistoryAddress != "" && o.HistoryAddress != "0" {
		return errors.New("--history-bind-address needs --database-url-file")
	}
	if o.DatabaseURLFile == "" && o.EncryptionKeyFile != "" {
		return errors.New("--encryption-key-file needs --database-url-file")
	}
	if o.MetricsCertDir != "" {
		if !o.MetricsSecure {
			return errors.New("--metrics-cert-dir needs --metrics-secure")
		}
		// controller-runtime would fall back to a self-signed certificate in silence.
		if _, err := tls.LoadX509KeyPair(filepath.Join(o.MetricsCertDir, "tls.crt"), filepath.Join(o.MetricsCertDir, "tls.key")); err != nil {
			return fmt.Errorf("--metrics-cert-dir: %w", err)
		}
	}
	return nil
}
