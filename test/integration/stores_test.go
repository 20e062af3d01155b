package integration

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/prometheus/client_golang/prometheus"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
	"github.com/outhook/outhook/test/postgres"
)

// withDatabase gives a spec a cluster with config/database, and a database of its own, which its operators use by default.
var withDatabase = Label("database")

var (
	// db is the current spec's database, or nil.
	db *postgres.Database
	// inDatabase makes the helpers for deliveries work on WebhookRecords.
	inDatabase bool
	// describingDatabase is set while describeTwice builds the specs for the database.
	describingDatabase bool
	// otherReplica is the current spec's own way into its database.
	otherReplica func() *database.Store

	// These are started by the first spec that needs them.
	databasePlane  *cluster.Cluster
	databaseServer *postgres.Server
)

// inBothStores describes behaviour in which each store has a part of its own, beyond the contract in contract_test.go.
//
//nolint:unparam // The result lets it stand at the top level, as Describe does.
func inBothStores(text string, body func()) bool { return describeTwice(text, body, withDatabase) }

// inEitherStore describes behaviour that is written once, above the stores. Only make test-long repeats it with the database.
//
//nolint:unparam // As above.
func inEitherStore(text string, body func()) bool {
	return describeTwice(text, body, Label("database", "long"))
}

func describeTwice(text string, body func(), labels Labels) bool {
	Describe(text, Offset(2), body)
	return Describe(text+" (in the database)", Offset(2), labels, func() {
		describingDatabase = true
		defer func() { describingDatabase = false }()
		BeforeEach(func() { inDatabase = true })
		AfterEach(func() { Expect(webhookDeliveries()).To(BeEmpty()) })
		body()
	})
}

// describeRecords describes what only the database does.
//
//nolint:unparam // As above.
func describeRecords(text string, body func()) bool {
	return Describe(text, Offset(1), withDatabase, func() {
		BeforeEach(func() { inDatabase = true })
		body()
	})
}

// inKubernetesOnly is for specs within inBothStores or inEitherStore that are about the objects, or the API server's part in storing them.
func inKubernetesOnly(body func()) {
	if !describingDatabase {
		body()
	}
}

func useDatabase(ctx context.Context) {
	if db, inDatabase = nil, false; !slices.Contains(CurrentSpecReport().Labels(), "database") {
		return
	}
	if databasePlane == nil {
		databasePlane = must(cluster.StartInstalled(ctx))
		Expect(databasePlane.InstallDatabase(ctx)).To(Succeed())
	}
	switchTo(databasePlane)
	db = newDatabase(ctx)
	DeferCleanup(db.Audit)
	DeferCleanup(plane.History.Reset)

	running, stop := context.WithCancel(context.Background())
	DeferCleanup(stop)
	replica := sync.OnceValue(func() *database.Store {
		s := newDatabaseStore(time.Hour, func(store.Key) {}, nil)
		go s.Run(running)
		return s
	})
	otherReplica = func() *database.Store {
		s := replica()
		if s.KeyOf(client.ObjectKey{Namespace: namespace}).NamespaceUID == "" {
			s.ReplaceNamespace(nil, metadataOfNamespace(namespace))
		}
		return s
	}
}

// newDatabase returns an empty database, which lasts until the spec ends.
func newDatabase(ctx context.Context) *postgres.Database {
	if databaseServer == nil {
		databaseServer = must(postgres.Start(ctx, postgres.Fast...))
	}
	created := must(databaseServer.NewDatabase(ctx))
	DeferCleanup(created.Drop)
	return created
}

// newDatabaseStore returns a store on the spec's database, which is not running yet.
func newDatabaseStore(poll time.Duration, changed func(store.Key), subscriptions client.Reader) *database.Store {
	cfg := config.BuiltIn()
	cfg.HasDatabase, cfg.Defaults.History.Store = true, v1alpha1.StoreDatabase
	s := database.New(database.Options{
		URLFile: db.File, PollInterval: poll, Clock: clk, Config: func(context.Context) *config.Config { return &cfg }, KubernetesVersion: func() int64 { return 0 },
		Cache: subscriptions, Registry: prometheus.NewRegistry(), Changed: changed, ProblemChanged: func() {}, Keyring: &customer.Keyring{},
		Memory: func(context.Context) config.Memory { return config.Memory{} }, Remember: func(config.Memory) {},
	})
	s.ReplaceNamespace(nil, metadataOfNamespace(metav1.NamespaceSystem))
	return s
}

func metadataOfNamespace(name string) *metav1.PartialObjectMetadata {
	GinkgoHelper()
	return &metav1.PartialObjectMetadata{ObjectMeta: must(latest(&corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: name}})()).ObjectMeta}
}

var _ = AfterSuite(func() {
	if databasePlane != nil {
		Expect(databasePlane.Stop()).To(Succeed())
	}
	if databaseServer != nil {
		Expect(databaseServer.Stop()).To(Succeed())
	}
})

// createRecord stores a delivery as a replica would that cannot send it, and gives it its real name.
func createRecord(d *Delivery) {
	GinkgoHelper()
	sub := &Subscription{ObjectMeta: named(string(d.Spec.Subscription))}
	Expect(client.IgnoreNotFound(plane.Client.Get(context.Background(), client.ObjectKeyFromObject(sub), sub))).To(Succeed())
	d.Spec.Event.ID, d.CreationTimestamp = cmp.Or(d.Spec.Event.ID, d.Name, webhook.NewID()), metav1.NewTime(clk.Now())
	e := must(event.FromDelivery(d))
	n := store.New{Subscription: sub, Event: store.NewEvent(e, clk.Now())}
	created := must(otherReplica().Accept(context.Background(), n)).Created
	*d = *n.Object()
	d.Annotations, d.UID, d.CreationTimestamp, d.Status = nil, created.UID, created.CreatedAt, created.Status
}

func recordNamed(d *Delivery) *historyv1alpha1.WebhookRecord {
	return &historyv1alpha1.WebhookRecord{ObjectMeta: metav1.ObjectMeta{Namespace: d.Namespace, Name: d.Name}}
}

// read reads an object afresh, from the store that the spec is about.
func read(key client.ObjectKey, into client.Object) error {
	d, isDelivery := into.(*Delivery)
	if !isDelivery || !inDatabase {
		return plane.Client.Get(context.Background(), key, into)
	}
	var record historyv1alpha1.WebhookRecord
	err := plane.Client.Get(context.Background(), key, &record)
	*d = *record.Delivery()
	return err
}

func records(opts ...client.ListOption) (all []Delivery) {
	GinkgoHelper()
	for next, more := "", true; more; more = next != "" {
		var list historyv1alpha1.WebhookRecordList
		// The API server needs a moment to turn to another replica.
		Eventually(func() error {
			return plane.Client.List(context.Background(), &list, append([]client.ListOption{client.InNamespace(namespace), client.Continue(next)}, opts...)...)
		}).Should(Succeed())
		for i := range list.Items {
			all = append(all, *list.Items[i].Delivery())
		}
		next = list.Continue
	}
	return all
}

func webhookDeliveries(opts ...client.ListOption) []Delivery {
	GinkgoHelper()
	var list v1alpha1.WebhookDeliveryList
	Expect(plane.Client.List(context.Background(), &list, append([]client.ListOption{client.InNamespace(namespace)}, opts...)...)).To(Succeed())
	return list.Items
}

// number runs a query on the spec's database.
func number(sql string) func() (int64, error) {
	return func() (int64, error) { return db.Number(context.Background(), sql) }
}

// rowsOf counts those of one of its tables.
func rowsOf(table string) int {
	GinkgoHelper()
	return int(must(number(`SELECT count(*) FROM outhook.` + table)()))
}

// touch gives a delivery a new resourceVersion, and changes nothing that matters.
func touch(d *Delivery) {
	GinkgoHelper()
	if !inDatabase {
		change(d, func(d *Delivery) { d.Labels = map[string]string{"touched": strings.ToLower(webhook.NewID())} })
		return
	}
	patch := `{"metadata":{"annotations":{"outhook.dev/retry":null}}}`
	Expect(plane.Client.Patch(context.Background(), recordNamed(d), client.RawPatch(types.MergePatchType, []byte(patch)))).To(Succeed())
}

// inStore puts the short name of the spec's kind of delivery into kubectl's arguments.
func inStore(args []string) []string {
	if inDatabase {
		args = slices.Clone(args)
		for i := range args {
			args[i] = strings.NewReplacer("webhookdeliveries", "webhookrecords", "whd", "whr").Replace(args[i])
		}
	}
	return args
}

// execute runs a statement in the spec's database.
func execute(sql string) {
	GinkgoHelper()
	Expect(db.Exec(context.Background(), sql)).To(Succeed())
}
