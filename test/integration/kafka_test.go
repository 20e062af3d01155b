package integration

import (
	"context"
	"fmt"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// write stores records in partition 0 of the spec's topic.
func (k *kafkaBroker) write(records ...*kgo.Record) {
	k.use(func(ctx context.Context, c *kgo.Client) {
		Expect(c.ProduceSync(ctx, records...).FirstErr()).To(Succeed())
	}, kgo.DefaultProduceTopic(k.topic()), kgo.RecordPartitioner(kgo.ManualPartitioner()))
}

func (k *kafkaBroker) deleteBefore(offset int64) {
	k.use(func(ctx context.Context, c *kgo.Client) {
		var offsets kadm.Offsets
		offsets.AddOffset(k.topic(), 0, offset, -1)
		Expect(must(kadm.NewClient(c).DeleteRecords(ctx, offsets)).Error()).To(Succeed())
	})
}

func (k *kafkaBroker) records(n int) (all []*kgo.Record) {
	k.use(func(ctx context.Context, c *kgo.Client) {
		for len(all) < n {
			all = append(all, c.PollFetches(ctx).Records()...)
		}
	}, kgo.ConsumeTopics(k.topic()))
	return all
}

var _ = inEitherStore("A Kafka destination", func() {
	to := func(b *kafkaBroker, fields string) func(*Spec) {
		return toBroker("kafka: {" + b.brokers() + ", topic: " + b.topic() + ", " + fields + "}")
	}
	compressible := `"` + strings.Repeat("x", 1000) + `"`
	BeforeEach(func() { startOperator(allowingKafka) })

	It("keeps the order of FIFO in one partition, with each event's id as its key", func() {
		b := startKafka()
		subscribed("billing", "", to(b, ""), with("ordering: FIFO"))
		for i := range 12 {
			d := newDelivery("billing", "1")
			d.Spec.Event.ID = fmt.Sprint(i)
			create(d)
		}
		Eventually(deliveriesIn("Succeeded")).Should(HaveLen(12))
		for i, record := range b.records(12) {
			Expect(record).To(And(HaveField("Partition", int32(0)), HaveField("Key", BeEquivalentTo(fmt.Sprint(i)))))
		}
	})

	DescribeTable("compresses as it is told",
		func(field string, codec int) {
			b := startKafka()
			subscribe("billing", "", to(b, field))
			await(create(newDelivery("billing", compressible)), inPhase("Succeeded"))
			Expect(b.records(1)[0].Attrs.CompressionType()).To(BeEquivalentTo(codec))
		},
		EntryDescription("with {%[1]s}"),
		Entry(nil, "", 0), Entry(nil, "compression: Gzip", 1), Entry(nil, "compression: Snappy", 2), Entry(nil, "compression: LZ4", 3), Entry(nil, "compression: Zstd", 4),
	)

	It("writes what kafkajs can read", func() {
		b := startKafka()
		subscribe("billing", "", to(b, ""), with("format: {body: Data}"))
		await(create(newDelivery("billing", compressible)), inPhase("Succeeded"))
		Eventually(node("kafkajs", b.addresses[0], b.topic())).Should(gbytes.Say("value " + compressible))
	})

	It("blames the event for a message that is too large, and none that shares its batch", func() {
		b := startKafka(kfake.BrokerConfigs(map[string]string{"message.max.bytes": "10000"}))
		sub := subscribed("billing", "", to(b, ""), with("ordering: None"))
		// A slow first request makes the next records wait, and so share a batch.
		b.fake.ControlKey(int16(kmsg.Metadata), func(kmsg.Request) (kmsg.Response, error, bool) {
			b.fake.DropControl()
			b.fake.SleepControl(func() { Eventually(deliveriesIn("InFlight")).Should(HaveLen(24)) })
			return nil, nil, false
		})
		expectTooLargeBlamesEvent(sub)
	})
})

var _ = Describe("A Kafka source", func() {
	var r *receiver
	var op *runningOperator
	BeforeEach(func() { r, op = newReceiver(), startOperator(allowingKafka) })
	framed := func(value string) *kgo.Record { return &kgo.Record{Value: []byte("\x00\x00\x00\x01\x02" + value)} }

	It("passes on a record's key, and says what a tombstone deletes", func() {
		b := startKafka()
		subscribed("billing", r.URL, with("format: {preset: CloudEvents}, ordering: FIFO"))
		b.write(&kgo.Record{Key: []byte("order-1"), Value: []byte("{}")}, &kgo.Record{Key: []byte("order-1")}, &kgo.Record{Key: []byte{0, 0xff}})
		newSource("orders", b.source("typeFrom: Subject"))
		keyed := HaveField("Extensions", HaveKeyWithValue("partitionkey", "order-1"))
		Eventually(r.events).Should(HaveExactElements(
			And(withData("{}"), keyed), And(withData(`{"tombstone":true,"key":"order-1"}`), keyed), withData(`{"tombstone":true,"keyBase64":"AP8="}`)))

		By("setting one aside that can have no type")
		await(newSource("typed", b.source("")), HaveField("Status.LastSetAside", ContainSubstring("it is a tombstone")))
	})

	It("reads JSON that is framed for a Schema Registry, and names what else is", func() {
		b := startKafka()
		subscribed("billing", r.URL)
		b.write(framed(`{"total":1.0}`), framed("2"))
		src := newSource("orders", b.source("typeFrom: Subject"))
		Eventually(r.events).Should(ConsistOf(withData(`{"total":1.0}`)))
		await(src, HaveField("Status.LastSetAside", ContainSubstring("Schema Registry, with schema 258")))
	})

	It("reports records that were deleted before it read them", func() {
		b := startKafka()
		subscribed("billing", r.URL)
		record := func() *kgo.Record { return &kgo.Record{Value: []byte(`{"type":"a"}`)} }
		b.write(record())
		src := newSource("orders", b.source(""))
		Eventually(r.requests).Should(HaveLen(1))
		op.stop()
		b.write(record(), record(), record())
		b.deleteBefore(3)

		startOperator(allowingKafka)
		await(src, isReady(), hasCondition("Gap", "True", "HistoryExpired", "offsets 1 to 2 of topic"))
		Eventually(r.requests).Should(HaveLen(2))
	})

	It("reports records that are deleted just ahead of it while it runs", func() {
		b := startKafka(kfake.NumBrokers(1))
		subscribed("billing", r.URL)
		record := func() *kgo.Record { return &kgo.Record{Value: []byte(`{"type":"a"}`)} }
		b.write(record())
		newSource("orders", b.source(""))
		Eventually(r.requests).Should(HaveLen(1))

		stalled, deleted := make(chan struct{}), make(chan struct{})
		b.fake.ControlKey(int16(kmsg.Fetch), func(kmsg.Request) (kmsg.Response, error, bool) {
			b.fake.DropControl()
			close(stalled)
			b.fake.SleepControl(func() { <-deleted })
			return nil, nil, false
		})
		b.write(record())
		Eventually(stalled).Should(BeClosed())
		b.write(record(), record())
		b.deleteBefore(4)
		close(deleted)
		Eventually(op.logs).Should(gbytes.Say("offsets [12] to 3 of topic %s, partition 0 were deleted before they were read", b.topic()))
		b.write(&kgo.Record{Value: []byte(`{"type":"new"}`)})
		Eventually(r.eventTypes).Should(ContainElement("new"))
	})

	Describe("whose offset is past the end of its partition", func() {
		var b *kafkaBroker
		// at returns a record that was written at a minute of the past hour.
		at := func(minute int) *kgo.Record {
			return &kgo.Record{Value: fmt.Appendf(nil, `{"type":"m%d"}`, minute), Timestamp: clk.Now().Add(time.Duration(minute-60) * time.Minute)}
		}
		// overshoot leaves the group as it is when the log has lost its last records.
		overshoot := func() {
			b.use(func(ctx context.Context, c *kgo.Client) {
				admin := kadm.NewClient(c)
				positions, _ := admin.FetchOffsets(ctx, namespace)
				position, _ := positions.Lookup(b.topic(), 0)
				var offsets kadm.Offsets
				offsets.Add(kadm.Offset{Topic: b.topic(), At: 100, LeaderEpoch: -1, Metadata: position.Metadata})
				Expect(admin.CommitAllOffsets(ctx, namespace, offsets)).To(Succeed())
			})
		}
		BeforeEach(func() {
			b = startKafka()
			// Without records, whatever is read again reaches the receiver again.
			subscribed("billing", r.URL, failuresOnly)
			b.write(at(1), at(2), at(3))
		})

		It("goes on from that end", func() {
			overshoot()
			await(newSource("orders", b.source("group: "+namespace)), hasCondition("Gap", "True", "PositionLost"))
			b.write(at(4))
			Eventually(r.eventTypes).Should(ContainElement("m4"))
			Expect(r.eventTypes()).To(ConsistOf("m4"))
		})

		It("reads what has been written since the loss, and nothing twice", func() {
			src := newSource("orders", b.source("group: "+namespace))
			Eventually(r.eventTypes).Should(HaveLen(3))
			op.stop()
			overshoot()
			b.write(at(4), at(5))
			startOperator(allowingKafka)
			Eventually(r.eventTypes).Should(ContainElement("m5"))
			Expect(r.eventTypes()).To(HaveExactElements("m1", "m2", "m3", "m4", "m5"))
			await(src, isReady(), hasCondition("Gap", "True", "PositionLost", "from offset 3"))
		})
	})

	It("takes the marker of a transaction for no record", func() {
		b := startKafka()
		subscribed("billing", r.URL)
		b.use(func(ctx context.Context, c *kgo.Client) {
			Expect(c.BeginTransaction()).To(Succeed())
			Expect(c.ProduceSync(ctx, &kgo.Record{Topic: b.topic(), Value: []byte(`{"type":"a"}`)}).FirstErr()).To(Succeed())
			Expect(c.EndTransaction(ctx, kgo.TryCommit)).To(Succeed())
		}, kgo.TransactionalID(namespace))
		src := newSource("orders", b.source(""))
		Eventually(r.requests).Should(HaveLen(1))
		Eventually(op.metrics).Should(MatchRegexp(`outhook_source_lag{.*} 0\n`))
		Expect(latest(src)()).To(HaveField("Status.SetAside", BeZero()))
	})

	It("reads from the start when its group has lost its position, though it started at the end", func() {
		b := startKafka()
		subscribed("billing", r.URL)
		src := await(newSource("orders", b.source("startFrom: Latest, group: "+namespace)), isReady(), HaveField("Status.Consumer", Not(BeNil())))
		op.stop()
		b.use(func(ctx context.Context, c *kgo.Client) { must(kadm.NewClient(c).DeleteGroup(ctx, namespace)) })
		b.produce(numbered(3))
		startOperator(allowingKafka)
		Eventually(r.requests).Should(HaveLen(3))
		await(src, hasCondition("Gap", "True", "PositionLost", "lost its position"))

		By("starting at the end of another cluster")
		other := startKafka(kfake.ClusterID("another"))
		other.produce(numbered(5))
		change(await(src), func(s *Source) { s.Spec.Kafka.Brokers = other.addresses })
		await(src, HaveField("Status.Consumer.Name", "another/"+namespace))
		other.produce([]string{`{"type":"new"}`})
		Eventually(r.eventTypes).Should(HaveExactElements("a", "a", "a", "new"))
	})

	It("is not Ready while its commits are refused", func() {
		b := startKafka(kfake.NumBrokers(1))
		b.fake.ControlKey(int16(kmsg.OffsetCommit), func(req kmsg.Request) (kmsg.Response, error, bool) {
			b.fake.KeepControl()
			topic, resp := req.(*kmsg.OffsetCommitRequest).Topics[0], req.ResponseKind().(*kmsg.OffsetCommitResponse)
			resp.Topics = []kmsg.OffsetCommitResponseTopic{{
				Topic: topic.Topic, TopicID: topic.TopicID, Partitions: []kmsg.OffsetCommitResponseTopicPartition{{ErrorCode: kerr.GroupAuthorizationFailed.Code}},
			}}
			return resp, nil, true
		})
		b.write(&kgo.Record{Value: []byte(`{"type":"a"}`)})
		subscribed("billing", r.URL)
		await(newSource("orders", b.source("")), notReady("BrokerError", "GROUP_AUTHORIZATION_FAILED"))
	})

	It("reads a topic that is deleted and made again", func() {
		b := startKafka()
		subscribed("billing", r.URL)
		b.produce(numbered(20))
		src := newSource("orders", b.source(""))
		Eventually(r.requests).Should(HaveLen(20))
		b.use(func(ctx context.Context, c *kgo.Client) {
			must(kadm.NewClient(c).DeleteTopic(ctx, b.topic()))
			must(kadm.NewClient(c).CreateTopic(ctx, 4, -1, nil, b.topic()))
		})
		b.write(&kgo.Record{Value: []byte(`{"type":"new"}`)})
		Eventually(r.eventTypes, "1m").Should(ContainElement("new"))
		await(src, isReady())
	})
})
