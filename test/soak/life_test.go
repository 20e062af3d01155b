package soak

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
)

const (
	publishers = 16
	// hangFor is the timeout of hanging receivers. An event that waited for one would be this late.
	hangFor = 10 * time.Second
	// visitEvery is the number of events after which a subscription is deleted and another made.
	visitEvery = 100
)

// The bad subscriptions of each bad namespace. Each gets the events of its own name, and those that skip get "shared" too.
var bad = map[string]struct{ path, spec string }{
	"flaky":     {"/flaky", "events: [flaky]"},
	"fifo":      {"/flaky", "events: [fifo], ordering: FIFO"},
	"picky":     {"/picky", "events: [picky], retry: {maxAttempts: 2}"},
	"dead":      {"/dead", "events: [dead]"},
	"gone":      {"/gone", "events: [gone, shared]"},
	"hanging":   {"/hanging", "events: [hanging], format: {transform: data}, timeout: " + hangFor.String()},
	"suspended": {"/dead", "events: [suspended, shared], suspend: true, backlog: {whenFull: Skip}"},
	"filtered":  {"/flaky", "events: [filtered], filter: 'data.rules.size() > 2'"},
}

// A life is a manager with good and bad subscriptions, whose times are scaled down so that days pass in seconds.
type life struct {
	*site
	manager       *cluster.Manager
	profiles      string
	payloads      mix
	good, suspect []app

	events atomic.Int64
	// visitor is the subscription that comes and goes.
	visiting sync.Mutex
	visitor  *v1alpha1.WebhookSubscription
}

func newLife(ctx context.Context, day time.Duration) *life {
	l := &life{site: newSite(ctx, cluster.CompactEvery(30*time.Second)), profiles: cluster.FreeAddress()}
	days := func(n float64) string { return fmt.Sprint(int(n*day.Seconds()*1000), "ms") }
	l.manager = must(l.StartManager(ctx, GinkgoWriter, "--leader-elect", "--zap-log-level=error", "--metrics-secure=false", "--pprof-bind-address="+l.profiles,
		"--compaction-window=1m", "--default-retry-schedule="+strings.Join([]string{days(0.01), days(0.04), days(0.17), days(0.5), days(1), days(2), days(3)}, ","),
		"--default-auto-disable="+days(5), "--default-backlog-max-age="+days(14), "--default-history-succeeded-ttl="+days(1), "--default-history-failed-ttl="+days(14),
		// The limits are scaled down too, so that they are reached early.
		"--default-backlog-limit="+strconv.Itoa(*deliveries/500), "--default-history-succeeded-limit=50", "--default-history-failed-limit="+strconv.Itoa(*deliveries/500),
		"--limit-deliveries="+strconv.Itoa(300+*deliveries/40), "--limit-deliveries-per-namespace="+strconv.Itoa(200+*deliveries/100)))
	DeferCleanup(l.manager.Stop, syscall.SIGTERM)
	l.payloads = newMix(ctx, l.Cluster)

	for _, namespace := range []string{"good-1", "good-2", "bad-1", "bad-2", "bad-3"} {
		a := l.newApp(ctx, namespace)
		l.subscribe(ctx, namespace, "healthy", "/healthy", "events: [healthy, shared], backlog: {limit: 5000}")
		if strings.HasPrefix(namespace, "good") {
			l.good = append(l.good, a)
			continue
		}
		l.suspect = append(l.suspect, a)
		for name, sub := range bad {
			l.subscribe(ctx, namespace, name, sub.path, sub.spec)
		}
	}
	must(l.Kubectl(ctx, "", "wait", "--for=condition=Ready", "whsub", "--all", "-A"))
	// Until it is disabled, a subscription that answers 410 may refuse shared events.
	for _, a := range l.suspect {
		a.publish(l.manager, "gone", webhook.NewID(), "{}")
		must(l.Kubectl(ctx, "", "wait", "--for=condition=Stalled", "whsub/gone", "-n", a.namespace))
	}
	return l
}

func (l *life) metric(pattern string) float64 { return cluster.Sum(must(l.manager.Metrics()), pattern) }

// run publishes until the pruner has deleted a number of deliveries.
func (l *life) run(ctx context.Context, pruned int, withBad bool) {
	var done, failed atomic.Bool
	var running sync.WaitGroup
	names := slices.Sorted(maps.Keys(bad))
	for range publishers {
		random := rand.New(rand.NewPCG(1, uint64(l.events.Add(1))))
		running.Go(func() {
			defer GinkgoRecover()
			defer func() { failed.CompareAndSwap(false, !done.Load()) }()
			for !done.Load() {
				good, suspect, data := l.good[random.IntN(len(l.good))], l.suspect[random.IntN(len(l.suspect))], l.payloads.draw(random)
				switch n := random.IntN(100); {
				case l.events.Add(1)%visitEvery == 0 && withBad:
					l.visit(ctx, suspect, data)
				case n < 55:
					l.publishHealthy(l.manager, good, "healthy", data)
				case n < 75 || !withBad:
					l.publishHealthy(l.manager, suspect, "healthy", data)
				case n < 80:
					l.publishHealthy(l.manager, suspect, "shared", data)
				default:
					code, body := suspect.publish(l.manager, names[random.IntN(len(names))], webhook.NewID(), data)
					Expect(code).To(BeElementOf(http.StatusAccepted, http.StatusTooManyRequests), body)
				}
			}
		})
	}
	defer running.Wait()
	defer done.Store(true)
	Eventually(func() bool { return failed.Load() || l.metric("outhook_pruned_deliveries_total") >= float64(pruned) }).
		WithTimeout(time.Hour).WithPolling(time.Second).Should(BeTrue())
	Expect(failed.Load()).To(BeFalse(), "a publisher has failed")
}

// visit gives the visitor an event, deletes it while that may be in flight, and makes one with a new name.
func (l *life) visit(ctx context.Context, a app, data string) {
	l.visiting.Lock()
	defer l.visiting.Unlock()
	if l.visitor != nil {
		host := l.suspect[slices.IndexFunc(l.suspect, func(a app) bool { return a.namespace == l.visitor.Namespace })]
		host.publish(l.manager, "visit", webhook.NewID(), data)
		Expect(l.Client.Delete(ctx, l.visitor)).To(Succeed())
	}
	l.visitor = l.subscribe(ctx, a.namespace, fmt.Sprint("visitor-", l.events.Load()), "/flaky", "events: [visit]")
}

var _ = It("The manager lives for weeks beside bad subscriptions without growing, and never holds a healthy one up", func(ctx SpecContext) {
	// At 100 deliveries a second, this makes the run four weeks long.
	day := time.Duration(*deliveries) * time.Second / 100 / 28
	l := newLife(ctx, day)
	AddReportEntry("payloads", l.payloads.String())

	By("publishing to healthy subscriptions alone")
	l.run(ctx, *deliveries/20, false)
	alone := l.takeDelays()

	By("publishing to all")
	started := time.Now()
	var readings []reading
	var beside []time.Duration
	for quarter := 1; quarter <= 4; quarter++ {
		l.run(ctx, *deliveries*quarter/4, true)
		// The first timeout adds a histogram, and a short run would not have had one yet.
		Eventually(l.metric).WithArguments(`outhook_attempts_total\{.*"Timeout"`).WithTimeout(6 * hangFor).Should(BeNumerically(">", 0))
		beside, readings = append(beside, l.takeDelays()...), append(readings, l.read())
		AddReportEntry(fmt.Sprint("quarter ", quarter), readings[quarter-1].String())
	}
	slices.Sort(beside)
	elapsed := time.Since(started)
	AddReportEntry("run", fmt.Sprintf("%s, or %.0f days: %d events, about %d subscriptions deleted, %.0f dead letters, %.0f skipped, %.0f refused; etcd's file has %.0f MiB",
		elapsed.Round(time.Second), elapsed.Seconds()/day.Seconds(), l.events.Load(), l.events.Load()/visitEvery, l.metric(`outhook_dead_letters_total\{`),
		l.metric(`outhook_skipped_events_total\{`), l.metric(`outhook_publish_requests_total\{code="429"`), etcdMiB(l.Cluster)))
	AddReportEntry("healthy", fmt.Sprintf("%d events, none refused, lost or repeated; median and p99 %s and %s, against %s and %s alone; the slowest %s",
		len(beside), percentile(beside, 50), percentile(beside, 99), percentile(alone, 50), percentile(alone, 99), percentile(beside, 100)))

	// Retries go on, and only ever add to the heap and the goroutines, so each half of the run is judged by its lower reading.
	half, end := lower(readings[0], readings[1]), lower(readings[2], readings[3])
	Expect(end.heapMiB).To(BeNumerically("<", half.heapMiB+2), "the heap grows")
	Expect(end.goroutines).To(BeNumerically("<", half.goroutines+100), "the goroutines grow")
	Expect(readings[3].series).To(BeNumerically("<", readings[1].series+20), "the metric series grow")
	Expect(percentile(beside, 99)).To(BeNumerically("<", 5*percentile(alone, 99)), "healthy subscriptions are delayed")
	Expect(percentile(beside, 100)).To(BeNumerically("<", hangFor), "a healthy subscription has waited for a hanging one")
	Expect(l.metric(`outhook_skipped_events_total\{.*"healthy"`)).To(BeZero())
	Expect(l.metric(`outhook_skipped_events_total\{`)).To(BeNumerically(">", 0), "no backlog was ever full")
})
