package compat

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"

	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/cluster"
	"github.com/outhook/outhook/test/postgres"
)

// A customersServer answers with the status that its path starts with, until it is mended. It notes each request that it has accepted.
type customersServer struct {
	mended   atomic.Bool
	mu       sync.Mutex
	accepted map[string][]*http.Request
}

func (s *customersServer) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	if code, _ := strconv.Atoi(req.URL.Path[1:4]); code != http.StatusOK && !s.mended.Load() {
		http.Error(w, "not now", code)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	id := req.Header.Get("Svix-Id")
	s.accepted[id] = append(s.accepted[id], req)
}

func (s *customersServer) got(id string) []*http.Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.accepted[id])
}

var _ = Describe("The customers that the release's portal has stored", func() {
	Describe("with their history in Kubernetes", Ordered, func() { moveCustomers("Kubernetes") })
	Describe("with their history in the database", Ordered, func() { moveCustomers("Database") })
})

func moveCustomers(store string) {
	var c *cluster.Cluster
	var db *postgres.Database
	var server *customersServer
	var portalURL, apiKey, serverURL, sessionKey string
	var programs []*cluster.Program
	var before map[string]string
	var waiting []string
	keys, tokens := []string{webhook.GenerateKey(), webhook.GenerateKey()}, map[string]string{}

	kubectl := func(stdin string, args ...string) string {
		GinkgoHelper()
		return must(c.Kubectl(context.Background(), stdin, append(args, "--namespace="+namespace)...))
	}
	try := func(token, route, body string) (int, string) {
		GinkgoHelper()
		method, path, _ := strings.Cut(route, " ")
		req := must(http.NewRequest(method, portalURL+"/namespaces/"+namespace+"/api/v1"+path, strings.NewReader(body)))
		req.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {"Bearer " + token}}
		resp, err := http.DefaultClient.Do(req)
		Expect(err).NotTo(HaveOccurred())
		defer resp.Body.Close()
		return resp.StatusCode, string(must(io.ReadAll(resp.Body)))
	}
	call := func(route, body string) string {
		GinkgoHelper()
		status, answer := try(apiKey, route, body)
		Expect(status).To(BeNumerically("<", 300), "%s: %s", route, answer)
		return answer
	}
	send := func(app, more string) string {
		GinkgoHelper()
		return found(`"id":"(\w+)"`, call("POST /app/"+app+"/msg", `{"eventType":"a","payload":{"z":1.0}`+more+`}`))[0]
	}
	// shown is what the API says of all that a customer has.
	shown := func() map[string]string {
		all := map[string]string{}
		for _, app := range []string{"acme", "paused", "failing", "gone", "limited"} {
			endpoint := "/app/" + app + "/endpoint/main"
			for _, path := range []string{"/app/" + app, endpoint, endpoint + "/headers", endpoint + "/stats", endpoint + "/msg", "/app/" + app + "/attempt/endpoint/main"} {
				all[path] = asBothShow(call("GET "+path, ""))
			}
			all[app] = found(`"state":"(\w+)"`, call("GET "+endpoint+"/overview", ""))[0]
		}
		for name, token := range tokens {
			status, _ := try(token, "GET /app/acme", "")
			all[name] = strconv.Itoa(status)
		}
		return all
	}
	start := func(ctx context.Context, checkout string, managerFlags, portalFlags []string) {
		manager := must(c.StartProgram(ctx, filepath.Join(checkout, "bin/manager"), GinkgoWriter, append(managerFlags, "--default-history-store="+store, "--publish-drain=0")...))
		address := cluster.FreeAddress()
		portal := must(cluster.Run(ctx, GinkgoWriter, address, exec.Command(filepath.Join(checkout, "bin/portal"), append(portalFlags,
			"--kubeconfig="+must(c.KubeconfigFor(ctx, "outhook-system", "outhook-portal")), "--bind-address="+address, "--publish-url=http://"+manager.PublishAddress,
			"--session-key-file="+sessionKey, "--allow-http-endpoints", "--drain=0", "--api-key-requests-per-second=100000")...)))
		portalURL, programs = "http://"+address, []*cluster.Program{portal, manager.Program}
	}
	stop := func() {
		for _, program := range programs {
			_ = program.Stop(syscall.SIGTERM)
		}
	}
	importing := func(ctx context.Context, more ...string) *exec.Cmd {
		return c.Command(ctx, filepath.Join(root, "bin/portal"), append([]string{"import", "--namespace=" + namespace, "--database-url-file=" + db.File, cluster.EncryptionKeyFlag(db.File)}, more...)...)
	}
	objects := func() []string { return strings.Fields(kubectl("", "get", "wht,whsub,secrets,leases,whd", "-o=name")) }

	BeforeAll(func(ctx SpecContext) {
		c = must(cluster.StartInstalled(ctx))
		DeferCleanup(c.Stop)
		Expect(c.InstallDatabase(ctx)).To(Succeed())
		postgresServer := must(postgres.StartOwn(ctx, postgres.Fast...))
		DeferCleanup(postgresServer.Stop)
		db, sessionKey = must(postgresServer.NewDatabase(ctx)), filepath.Join(c.Dir, "released-session-key")
		Expect(os.WriteFile(sessionKey, []byte(keys[0]), 0o600)).To(Succeed())
		must(c.Kubectl(ctx, "", "apply", "-k", filepath.Join(checkouts[released], "config/portal")))
		must(c.Kubectl(ctx, "", "create", "namespace", namespace))
		apiKey = must(c.Serve(ctx, namespace))
		server = &customersServer{accepted: map[string][]*http.Request{}}
		listening := httptest.NewServer(server)
		DeferCleanup(listening.Close)
		DeferCleanup(stop)
		serverURL = listening.URL
		if store == "Database" {
			start(ctx, checkouts[released], c.DatabaseFlags(db.File), nil)
			Expect(c.AwaitHistory(ctx)).To(Succeed())
		} else {
			must(c.Kubectl(ctx, "", "delete", "apiservice", "v1alpha1.history.outhook.dev"))
			start(ctx, checkouts[released], nil, nil)
		}
		kubectl(`{apiVersion: outhook.dev/v1alpha1, kind: WebhookConfig, metadata: {name: default}, spec: {defaults: {retry: {schedule: [1h]}}}}`, "apply", "-f-")

		for app, fields := range map[string]string{
			"acme":   `/200?code=1","secret":"` + keys[0] + `","headers":{"X-Plan":"gold","X-Empty":"","Authorization":"Bearer a"},"metadata":{"team":"é"},"description":"Shop","eventTypes":["a"]`,
			"paused": `/200","disabled":true,"throttleRate":50`, "failing": `/503"`, "gone": `/410"`, "limited": `/200"`, "tuned": `/200"`, "deleted": `/200"`, "busy": `/200"`,
		} {
			call("POST /app", `{"name":"The customer `+app+`","uid":"`+app+`","metadata":{"plan":"gold"}}`)
			call("POST /app/"+app+"/endpoint", `{"uid":"main","url":"`+serverURL+fields+`}`)
		}
		call("POST /app/acme/endpoint/main/secret/rotate", `{"key":"`+keys[1]+`"}`)
		nameOf := func(kind, selector string) string {
			return strings.TrimSpace(kubectl("", "get", kind, "--field-selector="+selector, "-o=name"))
		}
		kubectl("", "patch", nameOf("wht", "spec.id=limited"), "--type=merge", `-p={"spec":{"maxEndpoints":1}}`)
		kubectl("", "patch", nameOf("whsub", "spec.tenant=tuned"), "--type=merge", `-p={"spec":{"ordering":"FIFO"}}`)
		kubectl("", "delete", nameOf("wht", "spec.id=deleted"))
		// A creation that failed has left this behind.
		kubectl(`{apiVersion: v1, kind: Secret, metadata: {name: ep-lost, labels: {app.kubernetes.io/managed-by: outhook-portal}}}`, "create", "-f-")
		for _, name := range []string{"revoked", "session", "good"} {
			tokens[name] = found(`"token":"([^"]+)"`, call("POST /auth/app-portal-access/acme", `{"sessionId":"`+name+`"}`))[0]
		}
		try(tokens["revoked"], "POST /auth/logout", "")
		call("POST /auth/app/acme/expire-all", `{"sessionIds":["session"]}`)

		send("acme", `,"eventId":"order-1"`)
		send("gone", "")
		for range 3 {
			waiting = append(waiting, send("paused", ""), send("failing", ""))
		}
		Eventually(shown).Should(And(
			HaveKeyWithValue("acme", "healthy"), HaveKeyWithValue("gone", "disabled"), HaveKeyWithValue("failing", "failing"), HaveKeyWithValue("paused", "paused"),
			HaveKeyWithValue("/app/failing/endpoint/main/msg", MatchRegexp(`("nextAttempt":"2.*){3}`)), HaveKeyWithValue("revoked", "401"), HaveKeyWithValue("good", "200")))
		before = shown()
		stop()
	})

	It("are shown and sent to after the upgrade, and the portal says what to run", func(ctx SpecContext) {
		Expect(cluster.MakeEncryptionKey(db.File)).To(Succeed())
		must(c.Kubectl(ctx, "", "apply", "-k", c.Path("config/portal")))
		c.History.Reset()
		start(ctx, root, append(c.DatabaseFlags(db.File), cluster.EncryptionKeyFlag(db.File)), []string{"--database-url-file=" + db.File, cluster.EncryptionKeyFlag(db.File)})
		Eventually(func() int { status, _ := try(apiKey, "GET /app/acme", ""); return status }).Should(Equal(200))

		after := shown()
		// The portal can no longer read a Secret.
		after["/app/acme/endpoint/main/headers"] = before["/app/acme/endpoint/main/headers"]
		Expect(after).To(BeComparableTo(before))
		for _, route := range []string{"PATCH /app/acme", "DELETE /app/acme", "PATCH /app/acme/endpoint/main", "GET /app/acme/endpoint/main/secret"} {
			status, answer := try(apiKey, route, "{}")
			Expect(fmt.Sprint(status, answer)).To(MatchRegexp(`^409.*portal import --namespace `+namespace), route)
		}
		Eventually(server.got).WithArguments(send("tuned", "")).Should(HaveLen(1))

		status, answer := try(apiKey, "POST /app", `{"name":"A namesake","uid":"deleted"}`)
		Expect(fmt.Sprint(status, answer)).To(MatchRegexp(`^409.*portal import`))

		had, otherKey := objects(), filepath.Join(c.Dir, "other-key")
		Expect(os.WriteFile(otherKey, []byte(keys[1]), 0o600)).To(Succeed())
		Expect(cluster.Output(importing(ctx, "--encryption-key-file="+otherKey), "")).Error().To(MatchError(ContainSubstring("the operator lacks the first key")))
		Expect(cluster.Output(importing(ctx, "--dry-run"), "")).To(And(ContainSubstring("of acme would be imported"), ContainSubstring("would be left as yours"), ContainSubstring(`would be held: application "deleted"`)))
		Expect(objects()).To(Equal(had))
		Expect(db.Number(ctx, `SELECT count(*) FROM outhook.endpoints`)).To(BeZero())
	})

	It("are moved under traffic, by an import that is killed twice", func(ctx SpecContext) {
		var sent []string
		var done atomic.Bool
		var sending sync.WaitGroup
		sending.Go(func() {
			defer GinkgoRecover()
			for pace := time.Tick(20 * time.Millisecond); !done.Load(); <-pace {
				sent = append(sent, send("busy", ""))
			}
		})
		finish := sync.OnceFunc(func() { done.Store(true); sending.Wait() })
		defer finish()
		Eventually(func() int {
			return len(objects()) + int(must(db.Number(ctx, `SELECT count(*) FROM outhook.deliveries`)))
		}).Should(BeNumerically(">", 40))
		for _, last := range []string{"endpoint ep-", "of limited is imported"} {
			session := must(gexec.Start(importing(ctx), GinkgoWriter, GinkgoWriter))
			Eventually(session).WithPolling(time.Millisecond).Should(gbytes.Say(last))
			session.Kill().Wait()
		}
		Expect(cluster.Output(importing(ctx), "")).To(HaveSuffix("are in the database.\n"))
		Expect(cluster.Output(importing(ctx), "")).To(HaveSuffix("are in the database.\n"))
		finish()

		for _, id := range sent {
			Eventually(server.got).WithArguments(id).Should(HaveLen(1), id)
		}
		Eventually(call).WithArguments("GET /app/busy/endpoint/main/stats", "").Should(ContainSubstring(`{"success":%d,"pending":0,"sending":0`, len(sent)))
		tuned := found(`"id":"(ep-\w+)"`, call("GET /app/tuned/endpoint/main", ""))[0]
		Expect(slices.DeleteFunc(objects(), func(name string) bool { return strings.Contains(name, tuned) })).To(ConsistOf(ContainSubstring("webhooktenant.outhook.dev/limited-")))
		Expect(shown()).To(BeComparableTo(before))
		Expect(db.Audit(ctx)).To(Succeed())
	})

	It("keep their keys, their ids, their limits and their backlogs", func() {
		status, _ := try(apiKey, "POST /app/acme/msg", `{"eventType":"a","payload":{"z":1.0},"eventId":"order-1"}`)
		Expect(status).To(Equal(409))
		Eventually(func() string {
			_, answer := try(apiKey, "POST /app/limited/endpoint", `{"url":"`+serverURL+`/200"}`)
			return answer
		}).Should(ContainSubstring("may have 1 endpoints"))
		for route, refusal := range map[string]string{"DELETE /app/limited": "delete its WebhookTenant first", "PUT /app/deleted": "application.delete"} {
			status, answer := try(apiKey, route, `{"name":"A namesake"}`)
			Expect(fmt.Sprint(status, answer)).To(MatchRegexp(`^409.*`+refusal), route)
		}
		_, tuned := try(found(`"token":"([^"]+)"`, call("POST /auth/app-portal-access/tuned", "{}"))[0], "GET /app/tuned/endpoint/main", "")
		Expect(tuned).To(ContainSubstring(serverURL))
		Expect(call("GET /app/acme/endpoint/main/secret", "")).To(ContainSubstring(keys[1]))
		id := send("acme", "")
		Eventually(server.got).WithArguments(id).Should(ConsistOf(HaveField("Header", HaveKeyWithValue("Authorization", ConsistOf("Bearer a")))))
		for _, key := range keys {
			verifier := webhook.Verifier{Keys: []webhook.Key{must(webhook.ParseKey(key))}}
			Expect(verifier.Verify(server.got(id)[0].Header, []byte(`{"z":1.0}`))).To(Succeed())
		}

		server.mended.Store(true)
		call("PATCH /app/paused/endpoint/main", `{"disabled":false}`)
		call("PATCH /app/failing/endpoint/main", `{"url":"`+serverURL+`/200"}`)
		for _, id := range waiting {
			Eventually(server.got).WithArguments(id).Should(HaveLen(1), id)
		}
		Expect(db.Audit(context.Background())).To(Succeed())
	})
}

// asBothShow returns an answer with sorted keys, and without what only one release has: its cursors, fields that it has added
// and that are null here, and a time's nanoseconds.
func asBothShow(answer string) string {
	GinkgoHelper()
	answer = regexp.MustCompile(`,"(iterator|prevIterator)":("[^"]*"|null)|,"(tags|deliverAt|throttleRate|rateLimit)":null`).ReplaceAllString(answer, "")
	answer = regexp.MustCompile(`(\.\d{6})\d+Z`).ReplaceAllString(answer, "${1}Z")
	answer = regexp.MustCompile(`(\.\d*[1-9])0+Z`).ReplaceAllString(answer, "${1}Z")
	var value map[string]any
	decoder := json.NewDecoder(strings.NewReader(answer))
	decoder.UseNumber()
	Expect(decoder.Decode(&value)).To(Succeed(), answer)
	// Attempts of the same second have no order among themselves.
	items, _ := value["data"].([]any)
	field := func(item any, name string) string { return fmt.Sprint(item.(map[string]any)[name]) }
	for len(items) > 0 {
		n := 1
		for n < len(items) && field(items[n], "timestamp") == field(items[0], "timestamp") {
			n++
		}
		slices.SortFunc(items[:n], func(a, b any) int { return strings.Compare(field(a, "id"), field(b, "id")) })
		items = items[n:]
	}
	return string(must(json.Marshal(value)))
}
