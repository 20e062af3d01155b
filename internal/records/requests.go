package records

import (
	"context"
	"encoding/json"
	"time"

	"k8s.io/client-go/rest"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
)

// A ReplayRequest starts a replay of the events that were accepted in a time.
type ReplayRequest struct {
	Subscription string    `json:"subscription"`
	Since        time.Time `json:"since"`
	// Until is zero for now.
	Until time.Time `json:"until,omitzero"`
	// All also sends those that the subscription has had.
	All bool `json:"all,omitempty"`
}

// A Replay is how far a subscription's latest replay has got.
type Replay struct {
	// State is Running, Stopped or Finished. Waiting says why a running one does not move.
	State   string `json:"state"`
	Waiting string `json:"waiting,omitempty"`
	// Events is how many it had to go through when it started. It has Checked some of those, and Queued some of these.
	Events  int64 `json:"events"`
	Checked int64 `json:"checked"`
	Queued  int64 `json:"queued"`
}

// An Erasure asks for one batch of events to be erased: the one with a name, or those of a tenant.
type Erasure struct {
	Name   string `json:"name,omitempty"`
	Tenant string `json:"tenant,omitempty"`
	// Continue is from the answer about the batch before.
	Continue string `json:"continue,omitempty"`
	DryRun   bool   `json:"dryRun,omitempty"`
}

// Erased is the answer to an Erasure.
type Erased struct {
	// Events does not count those that had been erased before.
	Events int `json:"events"`
	// Stranded says that an earlier namespace of the same name has left events, which no erasure reaches.
	Stranded bool `json:"stranded,omitempty"`
	// Continue is empty after the last batch.
	Continue string `json:"continue,omitempty"`
}

// An Adoption asks for the database, and for the records of a namespace, or for "" of all.
type Adoption struct {
	Namespace string `json:"namespace,omitempty"`
}

// Adopted is the answer to an Adoption.
type Adopted struct {
	// Done is false if the request has to be repeated.
	Done bool `json:"done"`
	// Records has the number that each namespace has now, and Left that of those which still belong to a deleted one of a name.
	Records map[string]int64 `json:"records,omitempty"`
	Left    map[string]int64 `json:"left,omitempty"`
}

// A Test asks for a test event for a customer's endpoint.
type Test struct {
	Endpoint string `json:"endpoint"`
}

// Tested is the answer to a Test.
type Tested struct {
	Record string `json:"record"`
}

// Test has a test event stored for an endpoint.
func (c *Client) Test(ctx context.Context, namespace string, t Test) (Tested, error) {
	return post[Tested](ctx, c.REST.Post().Namespace(namespace).Resource(historyv1alpha1.Tests), t)
}

// StartReplay starts a replay.
func (c *Client) StartReplay(ctx context.Context, namespace string, r ReplayRequest) (Replay, error) {
	return post[Replay](ctx, c.REST.Post().Namespace(namespace).Resource(historyv1alpha1.Replays), r)
}

// Replay returns a subscription's latest replay.
func (c *Client) Replay(ctx context.Context, namespace, subscription string) (Replay, error) {
	return answer[Replay](ctx, c.REST.Get().Namespace(namespace).Resource(historyv1alpha1.Replays).Name(subscription))
}

// StopReplay stops that, if it is running.
func (c *Client) StopReplay(ctx context.Context, namespace, subscription string) (Replay, error) {
	return answer[Replay](ctx, c.REST.Delete().Namespace(namespace).Resource(historyv1alpha1.Replays).Name(subscription))
}

// Erase erases one batch of events.
func (c *Client) Erase(ctx context.Context, namespace string, e Erasure) (Erased, error) {
	return post[Erased](ctx, c.REST.Post().Namespace(namespace).Resource(historyv1alpha1.Erasures), e)
}

// Adopt does a part of an adoption.
func (c *Client) Adopt(ctx context.Context, a Adoption) (Adopted, error) {
	return post[Adopted](ctx, c.REST.Post().Resource(historyv1alpha1.Adoptions), a)
}

func post[A any, R ReplayRequest | Erasure | Adoption | Test](ctx context.Context, req *rest.Request, body R) (A, error) {
	text, _ := json.Marshal(body) // It has only plain values.
	return answer[A](ctx, req.SetHeader("Content-Type", "application/json").Body(text))
}

func answer[A any](ctx context.Context, req *rest.Request) (a A, err error) {
	result := req.Do(ctx)
	// Only Error reads the message of a Status.
	if err := result.Error(); err != nil {
		return a, err
	}
	text, _ := result.Raw()
	err = json.Unmarshal(text, &a)
	return a, err
}
