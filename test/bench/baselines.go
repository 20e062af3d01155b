package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/pkg/webhook"
)

// helpers are baselines that run as processes of their own, as the operator does.
var helpers = map[string]func(args []string){"relay": relay, "postgres-relay": postgresRelay, "nats-server": serveNATS, "nats-consumer": consumeNATS}

// spawn starts a helper, and returns its pid.
func (b *bench) spawn(args ...string) int {
	cmd := exec.Command(must(os.Executable()), args...)
	cmd.Stderr = os.Stderr
	check(cmd.Start())
	b.cleanUps = append(b.cleanUps, func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return cmd.Process.Pid
}

func (b *bench) awaitListener(address string) {
	b.until(func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
}

// relay parses, signs and forwards, with nothing but net/http and encoding/json.
func relay(args []string) {
	address, target := args[0], args[1]
	check(http.ListenAndServe(address, http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		body, err := io.ReadAll(req.Body)
		if err == nil {
			err = forward(target, body)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		w.WriteHeader(http.StatusAccepted)
	})))
}

// A relayed is an event as the baselines read it.
type relayed struct {
	ID, Type string
	Data     json.RawMessage
}

func forward(target string, published []byte) error {
	var e relayed
	if err := json.Unmarshal(published, &e); err != nil {
		return err
	}
	return e.send(target)
}

func (e relayed) send(target string) error {
	now := time.Now()
	body := fmt.Appendf(nil, `{"id":%q,"type":%q,"timestamp":%q,"data":%s}`, e.ID, e.Type, now.Format(time.RFC3339Nano), e.Data)
	req, err := http.NewRequest(http.MethodPost, target, bytes.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/json")
	webhook.StandardWebhooks().Sign(req.Header, e.ID, now, body, key)
	return exchange(req, http.StatusOK)
}

// bareClient returns a function that creates a delivery and, if asked, writes the status of a
// success, under the operator's ServiceAccount. No operator watches its namespace. An event counts as received when the create returns.
func (b *bench) bareClient(namespace string, withStatus bool) func(id string) error {
	must(b.Kubectl(b.ctx, "", "create", "namespace", namespace))
	config := must(clientcmd.BuildConfigFromFlags("", b.ManagerKubeconfig))
	config.QPS = -1
	bare := must(client.New(config, client.Options{Scheme: b.Client.Scheme()}))
	return func(id string) error {
		d := &v1alpha1.WebhookDelivery{
			ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: delivery.Name("bare", id)},
			Spec: v1alpha1.WebhookDeliverySpec{
				Subscription: "bare", Event: event.ToSpec(webhook.Event{ID: id, Type: "bare", Time: time.Now(), Data: []byte(payload)}),
			},
		}
		if err := bare.Create(b.ctx, d); err != nil {
			return err
		}
		b.receiver.note(id)
		if !withStatus {
			return nil
		}
		now := metav1.Now()
		d.Status = v1alpha1.WebhookDeliveryStatus{
			ObservedGeneration: 1, Phase: v1alpha1.PhaseSucceeded, AttemptCount: 1, LastStatusCode: 200, DeliveredAt: &now, CompletedAt: &now,
			Attempts:   []v1alpha1.Attempt{{Number: 1, StartedAt: now, StatusCode: 200, Reason: v1alpha1.ReasonDelivered}},
			Conditions: v1alpha1.Conditions{{Type: v1alpha1.ConditionReady, Status: metav1.ConditionTrue, Reason: v1alpha1.ReasonDelivered, LastTransitionTime: now}},
		}
		return bare.Status().Update(b.ctx, d)
	}
}

// watch receives a namespace's deliveries as an informer does, and does nothing with them.
func (b *bench) watch(namespace string) {
	watcher := must(b.Client.Watch(b.ctx, &v1alpha1.WebhookDeliveryList{}, client.InNamespace(namespace), &client.ListOptions{Raw: &metav1.ListOptions{ResourceVersion: "0"}}))
	b.cleanUps = append(b.cleanUps, watcher.Stop)
	go func() {
		for open := true; open; {
			_, open = <-watcher.ResultChan()
		}
	}()
}
