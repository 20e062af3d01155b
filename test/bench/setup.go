package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/yaml"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/test/cluster"
	"github.com/outhook/outhook/test/postgres"
)

// A bench is the surroundings of one case.
type bench struct {
	*cluster.Cluster
	ctx      context.Context
	receiver *receiver
	cleanUps []func()
	// postgres is started by the first database of a case.
	postgres *postgres.Server
	profiled *site
}

// A site is a namespace with its own operator.
type site struct {
	*bench
	namespace, token string
	manager          *cluster.Manager
	subscriptions    atomic.Int32
}

var profile = flag.String("pprof", "0", "the address at which the manager of a case's first site serves profiles")

func (b *bench) newSite(namespace string) *site {
	s := &site{bench: b, namespace: namespace, token: must(b.NewNamespace(b.ctx, namespace))}
	check(s.createKey("key"))
	return s
}

func (s *site) createKey(name string) error {
	return s.Client.Create(s.ctx, &corev1.Secret{
		ObjectMeta: metav1.ObjectMeta{Namespace: s.namespace, Name: name, Labels: map[string]string{v1alpha1.SecretLabel: "true"}},
		StringData: map[string]string{v1alpha1.DefaultSigningKey: signingKey},
	})
}

// start runs the site's operator, with limits that the bench stays within.
func (s *site) start(flags ...string) *site {
	address := "0"
	if s.profiled = cmp.Or(s.profiled, s); s.profiled == s {
		address = *profile
	}
	manager := must(s.StartManager(s.ctx, os.Stderr, append([]string{
		"--watch-namespace=" + s.namespace, "--zap-log-level=error", "--metrics-secure=false", "--pprof-bind-address=" + address,
		"--limit-deliveries=100000", "--limit-deliveries-per-namespace=100000", "--limit-bytes-per-namespace=512Mi", "--limit-written-bytes=100Gi",
	}, flags...)...))
	s.manager, s.cleanUps = manager, append(s.cleanUps, func() { _ = manager.Stop(syscall.SIGKILL) })
	return s
}

// subscribe creates a signed subscription to the event type of its own name, and waits for it.
func (s *site) subscribe(name, spec string) {
	check(s.create(name, name, spec))
	s.awaitReady()
}

// subscribeMany creates n subscriptions to one event type, named after it and their number.
func (s *site) subscribeMany(eventType string, n int, spec string) {
	inParallel(n, func(i int) error { return s.create(fmt.Sprint(eventType, "-", i), eventType, spec) })
	s.awaitReady()
}

func (s *site) create(name, eventType, spec string) error {
	sub := &v1alpha1.WebhookSubscription{ObjectMeta: metav1.ObjectMeta{Namespace: s.namespace, Name: name}}
	s.subscriptions.Add(1)
	return errors.Join(
		yaml.UnmarshalStrict(fmt.Appendf(nil, "{url: %q, events: [%s], signing: {secretRef: {name: key}}, transport: {allowHTTP: true}}", s.receiver.URL, eventType), &sub.Spec),
		yaml.UnmarshalStrict([]byte("{"+spec+"}"), &sub.Spec),
		s.Client.Create(s.ctx, sub))
}

func (s *site) awaitReady() {
	s.until(func() bool { return s.metric(`outhook_subscription_ready\{`) >= float64(s.subscriptions.Load()) })
}

func (s *site) eventsURL() string {
	return "http://" + s.manager.PublishAddress + "/v1/namespaces/" + s.namespace + "/events"
}

func (s *site) publish(eventType string) func(id string) error {
	return post(s.eventsURL(), s.token, eventType)
}

func inParallel(n int, do func(int) error) {
	var group errgroup.Group
	group.SetLimit(publishers)
	for i := range n {
		group.Go(func() error { return do(i) })
	}
	check(group.Wait())
}

// until waits for a condition.
func (b *bench) until(done func() bool) {
	check(wait.PollUntilContextTimeout(b.ctx, 20*time.Millisecond, 5*time.Minute, true, func(context.Context) (bool, error) { return done(), nil }))
}

// metric sums the operator's series that match a pattern.
func (s *site) metric(pattern string) float64 { return cluster.Sum(must(s.manager.Metrics()), pattern) }

// settle waits until every delivery's outcome is recorded.
func (s *site) settle() { s.until(func() bool { return s.metric(`outhook_backlog\{`) == 0 }) }

// writes returns how many writes of Outhook's objects the API server has served.
func (b *bench) writes() float64 {
	return b.apiServerMetric(`apiserver_request_total\{.*group="outhook.dev".*verb="(POST|PUT|PATCH|DELETE)"`)
}

func (b *bench) apiServerMetric(pattern string) float64 {
	return cluster.Sum(must(b.Kubectl(b.ctx, "", "get", "--raw", "/metrics")), pattern)
}

// cpu returns the processor time that a process has used. Linux counts it in hundredths of a second.
func cpu(pid int) time.Duration {
	_, stat, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)))), ") ")
	fields := strings.Fields(stat)
	return time.Duration(must(strconv.Atoi(fields[11]))+must(strconv.Atoi(fields[12]))) * 10 * time.Millisecond
}

// mebibytes returns a line of a process's status, such as VmRSS.
func mebibytes(pid int, name string) float64 {
	status := string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))))
	return must(strconv.ParseFloat(regexp.MustCompile(name + `:\s+(\d+)`).FindStringSubmatch(status)[1], 64)) / 1024
}
