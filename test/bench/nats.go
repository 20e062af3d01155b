package main

import (
	"context"
	"fmt"
	"net/netip"
	"path/filepath"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/outhook/outhook/test/cluster"
)

// natsToHTTP times how fast a stream that is already full is drained.
func (b *bench) natsToHTTP() {
	address := cluster.FreeAddress()
	url := "nats://" + address
	b.spawn("nats-server", address, filepath.Join(b.Dir, "jetstream"))
	b.awaitListener(address)
	conn := must(nats.Connect(url))
	defer conn.Close()
	js := must(jetstream.New(conn))
	for _, name := range []string{"bare", "outhook"} {
		must(js.CreateStream(b.ctx, jetstream.StreamConfig{Name: name, Subjects: []string{name}}))
	}

	s := b.newSite("nats").start("--source-settle-time=0")
	s.subscribe("fast", failures)
	must(b.Kubectl(b.ctx, fmt.Sprintf(`{"apiVersion": "outhook.dev/v1alpha1", "kind": "WebhookSource", "metadata": {"name": "stream"},
		"spec": {"nats": {"servers": [%q], "stream": "outhook", "consumer": "outhook"}}}`, url), "apply", "-n", s.namespace, "-f-"))
	pid := b.spawn("nats-consumer", url, b.receiver.URL)

	drain := func(name string, pid int) load {
		b.until(func() bool {
			_, err := js.Consumer(b.ctx, name, name)
			return err == nil
		})
		return load{
			events: 20_000, pid: pid,
			hold:    func() { must(js.PauseConsumer(b.ctx, name, name, time.Now().Add(time.Hour))) },
			release: func() { must(js.ResumeConsumer(b.ctx, name, name)) },
			send: func(id string) error {
				_, err := js.Publish(b.ctx, name, []byte(document("fast", id, payload)))
				return err
			},
		}
	}
	got := b.compare(5, contender{"bare consumer", drain("bare", pid)}, contender{"Outhook, NATS to HTTP", drain("outhook", s.manager.Pid)})
	report("throughput against the bare consumer", got[1].perSecond/got[0].perSecond)
}

func serveNATS(args []string) {
	address := netip.MustParseAddrPort(args[0])
	server := must(natsserver.NewServer(&natsserver.Options{Host: address.Addr().String(), Port: int(address.Port()), JetStream: true, StoreDir: args[1]}))
	server.Start()
	server.WaitForShutdown()
}

// consumeNATS posts each message as the relay does, and acknowledges it.
func consumeNATS(args []string) {
	js := must(jetstream.New(must(nats.Connect(args[0]))))
	consumer := must(js.CreateConsumer(context.Background(), "bare", jetstream.ConsumerConfig{Durable: "bare", MaxAckPending: 256}))
	queue := make(chan jetstream.Msg, 256)
	must(consumer.Consume(func(msg jetstream.Msg) { queue <- msg }))
	for range publishers {
		go func() {
			for msg := range queue {
				check(forward(args[1], msg.Data()))
				check(msg.Ack())
			}
		}()
	}
	select {}
}
