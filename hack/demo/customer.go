package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/outhook/outhook/test/cluster"
)

// tenant is the made-up customer.
const tenant = "acme"

// The customer's server is down at this path, and has been for outage.
const (
	downPath = "/warehouse"
	downBody = `{"error":"the stock database is not accepting connections"}`
	outage   = 3 * time.Hour
)

// startCustomer makes a customer through the management API, gives them a past, and sends them a message now and then until ctx ends.
func startCustomer(ctx context.Context, c *cluster.Cluster, portalURL, urlFile string) error {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if req.URL.Path == downPath {
			http.Error(w, downBody, http.StatusServiceUnavailable)
		}
	}))
	context.AfterFunc(ctx, server.Close)
	apiKey, err := c.Token(ctx, customers, "backend", "outhook")
	if err != nil {
		return err
	}
	call := func(path, body string) error {
		return post(ctx, portalURL+"/namespaces/"+customers+"/api/v1/app"+path, body, "Bearer "+apiKey)
	}
	if err := call("", `{"uid":"`+tenant+`","name":"Acme Ltd"}`); err != nil {
		return err
	}
	for _, fields := range []string{
		`"description":"Shop backend","url":"` + server.URL + `/webhooks"`,
		`"description":"Warehouse","url":"` + server.URL + downPath + `","eventTypes":["order.created","order.shipped"],"headers":{"X-Api-Key":"made-up"}`,
		`"description":"Accounting","url":"` + server.URL + `/accounting","eventTypes":["invoice.paid"]`,
	} {
		if err := call("/"+tenant+"/endpoint", "{"+fields+"}"); err != nil {
			return err
		}
	}

	if err := makeUpHistory(ctx, c, urlFile); err != nil {
		return err
	}
	send := func(eventType string) error {
		return call("/"+tenant+"/msg", fmt.Sprintf(`{"eventType":%q,"payload":%s}`, eventType, madeUpOrder()))
	}
	for _, eventType := range eventTypes {
		if err := send(eventType); err != nil {
			return err
		}
	}
	// It fails once the user has deleted the customer, or the API key has expired.
	go func() {
		_ = wait.PollUntilContextCancel(ctx, time.Minute, false, func(context.Context) (bool, error) { return false, send(eventTypes[rand.IntN(len(eventTypes))]) })
	}()
	return nil
}

var eventTypes = []string{"order.created", "invoice.paid", "order.shipped"}

func madeUpOrder() json.RawMessage {
	quantity := 1 + rand.IntN(4)
	return fmt.Appendf(nil, `{"id":"ord_%d","total":%d,"currency":"EUR","items":[{"sku":"MUG-BLUE","quantity":%d}]}`, 1000+rand.IntN(9000), 2125*quantity, quantity)
}

func post(ctx context.Context, url, body, authorization string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, url, strings.NewReader(body))
	if err != nil {
		return err
	}
	req.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {authorization}}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if resp.StatusCode >= 300 {
		return fmt.Errorf("%s answered %d: %s", url, resp.StatusCode, answer)
	}
	return err
}
