package source

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"k8s.io/utils/lru"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint/broker"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/redact"
)

const (
	natsWorkers = 32
	// ackWait is how long the messages of a replica that has died stay with it.
	ackWait = 15 * time.Second
	// streamInfo starts the subject on which a stream is asked about itself.
	streamInfo = "$JS.API.STREAM.INFO."
)

type natsReader struct {
	cluster *broker.NATS
	spec    *v1alpha1.NATSSource
	// deleted says that the consumer was found to be gone, until that is reported.
	deleted atomic.Bool
	// left holds the positions of the messages that were set aside and not acknowledged. They keep coming, and are reported once.
	left *lru.Cache
}

func maxAckPending(spec *v1alpha1.NATSSource) int { return int(cmp.Or(spec.MaxAckPending, 256)) }

func (n *natsReader) read(ctx context.Context, r *Runner) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	conn, err := n.cluster.Connect(ctx, func(err error) {
		// Without this permission only the messages that are set aside have to wait.
		if !strings.Contains(err.Error(), streamInfo) {
			fail(err)
		}
	})
	if err == nil {
		defer conn.Close()
		fail(n.consume(ctx, r, conn, fail))
		err = context.Cause(ctx)
		// Acknowledgements are written in the background.
		_ = conn.FlushTimeout(2 * time.Second)
	}
	return brokerProblem(n.cluster.Explain(err))
}

func (n *natsReader) consume(ctx context.Context, r *Runner, conn *nats.Conn, fail context.CancelCauseFunc) error {
	js, err := jetstream.New(conn)
	if err != nil {
		return err
	}
	pending := maxAckPending(n.spec)
	consumer, err := n.consumer(ctx, r, js, pending)
	if err != nil {
		return err
	}

	// The server sends no more than maxAckPending, so the queue has room for all that this replica holds.
	queue, held := make(chan jetstream.Msg, pending), &heldMessages{all: map[jetstream.Msg]struct{}{}}
	pulling, err := consumer.Consume(func(msg jetstream.Msg) {
		// It can only be set aside, and hundreds of them would not fit in memory.
		if len(msg.Data()) > event.MaxDocumentSize {
			n.handle(ctx, r, js, msg)
			return
		}
		held.add(msg)
		select {
		case queue <- msg:
		case <-ctx.Done():
		}
	}, n.pullOptions(consumer.CachedInfo().Config, fail)...)
	if err != nil {
		return err
	}

	var running sync.WaitGroup
	for range min(natsWorkers, pending) {
		running.Go(func() { n.work(ctx, r, js, queue, held) })
	}
	running.Go(func() {
		select {
		case <-pulling.Closed():
			if !conn.IsClosed() {
				fail(errors.New("the client has stopped pulling messages"))
			}
		case <-ctx.Done():
		}
	})
	running.Go(func() {
		// Without this, what waits behind a full backlog would be delivered again.
		for clock.Sleep(ctx, ackWait/3) {
			held.each(jetstream.Msg.InProgress)
		}
	})
	fail(r.watchLag(ctx, func(ctx context.Context) (int64, error) { return n.lag(ctx, r, consumer) }))
	pulling.Stop()
	running.Wait()
	// Another replica can have them at once.
	held.each(jetstream.Msg.Nak)
	return nil
}

// pullOptions keeps requests within the consumer's limits, and passes on the errors that the client would
// otherwise drop while it waits for ever.
func (n *natsReader) pullOptions(config jetstream.ConsumerConfig, fail context.CancelCauseFunc) []jetstream.PullConsumeOpt {
	const expiry = 20 * time.Second
	return []jetstream.PullConsumeOpt{
		jetstream.PullMaxMessages(min(config.MaxAckPending, cmp.Or(config.MaxRequestBatch, config.MaxAckPending))),
		jetstream.PullExpiry(max(min(expiry, cmp.Or(config.MaxRequestExpires, expiry)), time.Second)),
		jetstream.ConsumeErrHandler(func(_ jetstream.ConsumeContext, err error) {
			switch {
			case errors.Is(err, jetstream.ErrConsumerLeadershipChanged), errors.Is(err, jetstream.ErrConnectionClosed), errors.Is(err, nats.ErrConnectionClosed):
				// The client pulls from the new leader, and the connection tells why it was closed.
			case errors.Is(err, jetstream.ErrConsumerDeleted):
				n.deleted.Store(true)
				fail(err)
			default:
				fail(broker.NATSRefusal{Err: err})
			}
		}),
	}
}

func (n *natsReader) work(ctx context.Context, r *Runner, js jetstream.JetStream, queue <-chan jetstream.Msg, held *heldMessages) {
	for {
		select {
		case <-ctx.Done():
			return
		case msg := <-queue:
			if n.handle(ctx, r, js, msg) {
				held.remove(msg)
			}
		}
	}
}

// handle reports whether the server has been told what became of the message. If that is lost, the message comes again with the same id.
func (n *natsReader) handle(ctx context.Context, r *Runner, js jetstream.JetStream, msg jetstream.Msg) bool {
	position, err := msg.Metadata()
	if err != nil {
		// It is no JetStream message, and needs no acknowledgement.
		return true
	}
	m := &message{
		log: "stream " + position.Stream, offset: position.Sequence.Stream, time: position.Timestamp,
		subject: msg.Subject(), body: msg.Data(), headers: natsHeaders(msg.Headers()),
	}
	err = r.publishMessage(ctx, n.spec.Messages, m)
	switch {
	case errors.Is(err, errStopped):
		return false
	case err == nil:
		_ = msg.Ack()
	default:
		n.setAside(ctx, r, js, msg, m, err)
	}
	return true
}

// setAside acknowledges a message only if its stream is known to keep it then. A work queue does not, nor does an interest stream.
func (n *natsReader) setAside(ctx context.Context, r *Runner, js jetstream.JetStream, msg jetstream.Msg, m *message, cause error) {
	timed, cancel := context.WithTimeout(ctx, ackWait/3)
	defer cancel()
	why := "its stream would delete it"
	if stream, err := js.Stream(timed, string(n.spec.Stream)); err != nil {
		why = "there was no answer to " + streamInfo + string(n.spec.Stream)
	} else if stream.CachedInfo().Config.Retention == jetstream.LimitsPolicy {
		r.setAside(ctx, m, cause)
		_ = msg.Ack()
		return
	}
	if _, reported := n.left.Get(m.offset); !reported && ctx.Err() == nil {
		n.left.Add(m.offset, nil)
		r.setAside(ctx, m, redact.Errorf("%s; it is left unacknowledged, because %s", summaryOf(cause), why))
	}
	_ = msg.NakWithDelay(ackWait)
}

func natsHeaders(header nats.Header) map[string]string {
	if len(header) == 0 {
		return nil
	}
	headers := make(map[string]string, len(header))
	for name := range header {
		headers[strings.ToLower(name)] = header.Get(name)
	}
	return headers
}

// heldMessages are those that this replica has and has not acknowledged.
type heldMessages struct {
	mu  sync.Mutex
	all map[jetstream.Msg]struct{}
}

func (h *heldMessages) add(msg jetstream.Msg) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.all[msg] = struct{}{}
}

func (h *heldMessages) remove(msg jetstream.Msg) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.all, msg)
}

// each tells the server something about each. If that is lost, the message comes again.
func (h *heldMessages) each(tell func(jetstream.Msg) error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for msg := range h.all {
		_ = tell(msg)
	}
}
