package integration

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"

	"github.com/outhook/outhook/internal/portal"
	"github.com/outhook/outhook/test/cluster"
)

// A runningPortal is the portal inside the test's process, on the spec's clock.
type runningPortal struct {
	url  string
	logs *gbytes.Buffer
	stop func()
}

// startPortal runs a portal under its own ServiceAccount until the spec ends. The clock stands still, so its rates are
// out of the way unless the flags set them.
func startPortal(op *runningOperator, args ...string) *runningPortal {
	GinkgoHelper()
	return startPortalWith(op, func(*rest.Config) {}, args...)
}

func startPortalWith(op *runningOperator, edit func(*rest.Config), args ...string) *runningPortal {
	GinkgoHelper()
	kubeconfig, storage, err := plane.InstallPortal(context.Background(), db.File)
	Expect(err).NotTo(HaveOccurred())
	config, address, fs := must(clientcmd.BuildConfigFromFlags("", kubeconfig)), cluster.FreeAddress(), flag.NewFlagSet("portal", flag.ContinueOnError)
	around(jittering)(&setup{rest: config})
	edit(config)
	p, options := &runningPortal{url: "http://" + address, logs: gbytes.NewBuffer()}, portal.NewOptions(fs)
	options.Clock, options.Registry = clk, prometheus.NewRegistry()
	Expect(fs.Parse(slices.Concat([]string{
		"--bind-address=" + address, "--public-url=" + p.url, "--publish-url=" + op.url, "--allow-http-endpoints", "--drain=0",
		"--api-key-requests-per-second=100000", "--portal-token-requests-per-second=100000",
	}, storage, args))).To(Succeed())

	ctx, stop := context.WithCancel(log.IntoContext(context.Background(), zap.New(zap.WriteTo(io.MultiWriter(p.logs, GinkgoWriter)))))
	done := make(chan error, 1)
	go func() { done <- portal.Run(ctx, config, options) }()
	p.stop = sync.OnceFunc(func() {
		stop()
		Eventually(done).Should(Receive(BeNil()))
	})
	DeferCleanup(p.stop)
	Eventually(http.Get).WithArguments(p.url + "/readyz").Should(HaveHTTPBody("ok"))
	return p
}

// A caller makes requests to the management API.
type caller struct{ server, namespace, token string }

// owner binds the portal in the spec's namespace, and returns a caller with an API key that may do everything there.
func (p *runningPortal) owner() caller {
	GinkgoHelper()
	return caller{p.url, namespace, must(plane.Serve(context.Background(), namespace))}
}

func (c caller) at(p *runningPortal) caller { return caller{p.url, c.namespace, c.token} }

// atRoot returns a caller whose URLs name no namespace.
func (c caller) atRoot() caller { return caller{c.server, "", c.token} }

// An item is any object of an answer, with the fields that specs look at.
type item struct {
	ID, UID, URL, Token, Key, MsgID, EndpointID, EventID, EventType, Response, StatusText, Timestamp string
	Disabled                                                                                         bool
	Payload                                                                                          json.RawMessage
}

// An apiAnswer is an answer of the management API.
type apiAnswer struct {
	item
	Status int `json:"-"`
	Body   string
	Header http.Header

	Data                   []item
	Iterator, PrevIterator string
	Done                   bool
}

// do makes a request, such as "POST /app". Each answer that has a body must be JSON.
func (c caller) do(route, body string, header ...string) apiAnswer {
	GinkgoHelper()
	method, path, _ := strings.Cut(route, " ")
	if c.namespace != "" {
		c.server += "/namespaces/" + c.namespace
	}
	req := must(http.NewRequest(method, c.server+"/api/v1"+path, strings.NewReader(body)))
	req.Header.Set("Authorization", "Bearer "+c.token)
	req.Header.Set("Content-Type", "application/json")
	for pair := range slices.Chunk(header, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	resp, err := http.DefaultClient.Do(req)
	Expect(err).NotTo(HaveOccurred())
	defer resp.Body.Close()
	text := must(io.ReadAll(resp.Body))
	answer := apiAnswer{Status: resp.StatusCode, Body: string(text), Header: resp.Header}
	if bytes.HasPrefix(text, []byte(`{"id":"qtask_`)) {
		// A task's data is no list.
		Expect(json.Unmarshal(text, &answer.item)).To(Succeed(), "%s", text)
	} else if resp.StatusCode != http.StatusNoContent {
		Expect(json.Unmarshal(text, &answer)).To(Succeed(), "%s", text)
	}
	return answer
}

// must is do for a request that has to succeed.
func (c caller) must(route, body string, header ...string) apiAnswer {
	GinkgoHelper()
	answer := c.do(route, body, header...)
	Expect(answer.Status).To(BeNumerically("<", 300), "%s: %s", route, answer.Body)
	return answer
}

// get returns a function for Eventually.
func (c caller) get(path string) func() apiAnswer {
	return func() apiAnswer { return c.do("GET "+path, "") }
}

// customer returns a caller with a portal token for an application.
func (c caller) customer(app, options string) caller {
	GinkgoHelper()
	return caller{c.server, c.namespace, c.must("POST /auth/app-portal-access/"+app, options).Token}
}

// newEndpoint creates one, and its application unless that is there. It returns its path.
func (c caller) newEndpoint(app, url string, fields ...string) string {
	GinkgoHelper()
	c.must("POST /app?get_if_exists=true", `{"name":"A customer","uid":"`+app+`"}`)
	return "/app/" + app + "/endpoint/" + c.must("POST /app/"+app+"/endpoint", "{"+strings.Join(append(fields, `"url":"`+url+`"`), ",")+"}").ID
}

// send sends a message, and returns its id.
func (c caller) send(app, payload string, fields ...string) string {
	GinkgoHelper()
	return c.must("POST /app/"+app+"/msg", "{"+strings.Join(append(fields, `"eventType":"order.created","payload":`+payload), ",")+"}").ID
}

// answered matches a status, and a body with some parts.
func answered(status int, parts ...string) OmegaMatcher {
	matchers := []OmegaMatcher{HaveField("Status", status)}
	for _, part := range parts {
		matchers = append(matchers, HaveField("Body", ContainSubstring(part)))
	}
	return And(matchers...)
}

// faulting matches a 422 that names a field, such as body.url.
func faulting(location string, parts ...string) OmegaMatcher {
	return answered(422, append(parts, `{"detail":[{"loc":["`+strings.ReplaceAll(location, ".", `","`)+`"`)...)
}

func lastPart(path string) string { return path[strings.LastIndex(path, "/")+1:] }
