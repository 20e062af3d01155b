package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"golang.org/x/sync/errgroup"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint/broker"
	"github.com/outhook/outhook/internal/util/clock"
)

// kafkaBatch is how many records are published before the next are taken.
const kafkaBatch = 512

type kafkaReader struct {
	cluster *broker.Kafka
	spec    *v1alpha1.KafkaSource
	// name tells the group from one of the same name in another cluster.
	name string
	// lost holds the topics in which the group is known to have lost its position.
	lost sets.Set[v1alpha1.KafkaName]
	// lastRead maps a partition to the time.Time of the latest record that this replica is done with.
	lastRead sync.Map
}

type partition struct {
	topic  string
	number int32
}

func (p partition) String() string { return fmt.Sprintf("topic %s, partition %d", p.topic, p.number) }

func (p partition) at(offset int64) map[string]map[int32]kgo.EpochOffset {
	return map[string]map[int32]kgo.EpochOffset{p.topic: {p.number: {Epoch: -1, Offset: offset}}}
}

func (k *kafkaReader) read(ctx context.Context, r *Runner) error {
	group := cmp.Or(string(k.spec.Group), r.consumerName())
	var topics []string
	for _, topic := range k.spec.Topics {
		topics = append(topics, string(topic))
	}
	if err := k.prepare(ctx, r, group, topics); err != nil {
		return brokerProblem(k.cluster.Explain(err))
	}

	ctx, fail := context.WithCancelCause(kgo.PreCommitFnContext(ctx, k.stampCommit))
	defer fail(nil)
	var abandonBatch atomic.Pointer[context.CancelFunc]
	consumer, err := k.cluster.Client(
		kgo.ConsumerGroup(group), kgo.ConsumeTopics(topics...), kgo.FetchIsolationLevel(kgo.ReadCommitted()),
		kgo.WithContext(context.WithoutCancel(ctx)), kgo.SessionTimeout(15*time.Second), kgo.MaxConcurrentFetches(2),
		// The client would move an offset that is out of range without a word, and after a restart always to the start.
		kgo.ConsumeStartOffset(kgo.NewOffset().AtStart()), kgo.ConsumeResetOffset(kgo.NoResetOffset()),
		// The markers of transactions are committed too, or each would look like a record that was missed.
		kgo.KeepControlRecords(),
		// Only what has been delivered or recorded is marked, and so committed.
		kgo.AutoCommitMarks(), kgo.AutoCommitInterval(time.Second), kgo.AutoCommitCallback(onCommitError(fail)),
		// A batch that is slow or paused must not outlast a rebalance, or two replicas would publish it.
		kgo.BlockRebalanceOnPoll(), kgo.OnPartitionsCallbackBlocked(func(context.Context, *kgo.Client) {
			if abandon := abandonBatch.Load(); abandon != nil {
				(*abandon)()
			}
		}))
	if err != nil {
		return brokerProblem(k.cluster.Explain(err))
	}

	running, ctx := errgroup.WithContext(ctx)
	running.Go(func() error {
		for {
			batch, abandon := context.WithCancel(ctx)
			abandonBatch.Store(&abandon)
			err := k.consume(ctx, batch, r, consumer, group)
			abandon()
			if err != nil {
				return err
			}
		}
	})
	running.Go(func() error {
		// The client reconnects by itself, and one partition's trouble must not stop the others.
		for ctx.Err() == nil {
			err := r.watchLag(ctx, func(ctx context.Context) (int64, error) {
				return k.lag(ctx, r, kadm.NewClient(consumer), group, topics)
			})
			if ctx.Err() == nil {
				r.failed(ctx, brokerProblem(k.cluster.Explain(err)))
				clock.Sleep(ctx, lagInterval)
			}
		}
		return nil
	})
	problem := brokerProblem(k.cluster.Explain(running.Wait()))

	// If either fails, the records come again with the same ids.
	leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
	defer cancel()
	consumer.AllowRebalance()
	_ = consumer.CommitMarkedOffsets(leaving)
	_ = consumer.LeaveGroupContext(leaving)
	go consumer.Close()
	return problem
}

// consume publishes one batch of records. If batch ends first, the rest are read again.
func (k *kafkaReader) consume(ctx, batch context.Context, r *Runner, consumer *kgo.Client, group string) error {
	fetches := consumer.PollRecords(batch, kafkaBatch)
	// A partition can come in several fetches, and must stay in order.
	byPartition := map[partition][]*kgo.Record{}
	fetches.EachPartition(func(p kgo.FetchTopicPartition) {
		key := partition{p.Topic, p.Partition}
		byPartition[key] = append(byPartition[key], p.Records...)
	})
	left := make(chan *kgo.Record, len(byPartition))
	var partitions sync.WaitGroup
	for p, records := range byPartition {
		partitions.Go(func() {
			name := p.String()
			for _, record := range records {
				if !k.handle(batch, r, name, record) {
					left <- record
					return
				}
				k.lastRead.Store(p, record.Timestamp)
				consumer.MarkCommitRecords(record)
			}
		})
	}
	partitions.Wait()
	close(left)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	var outOfRange []partition
	for _, failed := range fetches.Errors() {
		if loss, isLoss := errors.AsType[*kgo.ErrDataLoss](failed.Err); isLoss {
			r.reportGap(ctx, lostRecords(partition{loss.Topic, loss.Partition}, loss.ResetTo))
		} else if errors.Is(failed.Err, kerr.OffsetOutOfRange) {
			outOfRange = append(outOfRange, partition{failed.Topic, failed.Partition})
		} else if !errors.Is(failed.Err, context.Canceled) {
			return failed.Err
		}
	}
	if len(left) > 0 || len(outOfRange) > 0 {
		if err := consumer.CommitMarkedOffsets(ctx); err != nil {
			return err
		}
	}
	for record := range left {
		p := partition{record.Topic, record.Partition}
		consumer.SetOffsets(p.at(record.Offset))
		outOfRange = slices.DeleteFunc(outOfRange, func(other partition) bool { return other == p })
	}
	for _, p := range outOfRange {
		if err := k.moveIntoRange(ctx, r, consumer, group, p); err != nil {
			return err
		}
	}
	consumer.AllowRebalance()
	return nil
}

// handle reports whether the source may move past a record. One that is set aside stays in its topic.
func (k *kafkaReader) handle(ctx context.Context, r *Runner, log string, record *kgo.Record) bool {
	if record.Attrs.IsControl() {
		return true
	}
	m := &message{
		log: log, offset: uint64(record.Offset), time: record.Timestamp, subject: record.Topic,
		body: record.Value, key: record.Key, headers: kafkaHeaders(record),
	}
	err := r.publishMessage(ctx, k.spec.Messages, m)
	if errors.Is(err, errStopped) {
		return false
	} else if err != nil {
		r.setAside(ctx, m, err)
	}
	return true
}

// onCommitError tells of the errors that the client would only log, while every record came again after
// each restart. A rebalance refuses commits too, and that passes.
func onCommitError(fail context.CancelCauseFunc) func(*kgo.Client, *kmsg.OffsetCommitRequest, *kmsg.OffsetCommitResponse, error) {
	passing := []error{nil, kerr.RebalanceInProgress, kerr.IllegalGeneration, kerr.UnknownMemberID, kerr.StaleMemberEpoch}
	return func(_ *kgo.Client, _ *kmsg.OffsetCommitRequest, resp *kmsg.OffsetCommitResponse, err error) {
		if err != nil {
			if !errors.Is(err, context.Canceled) {
				fail(err)
			}
			return
		}
		for _, topic := range resp.Topics {
			for _, p := range topic.Partitions {
				if err := kerr.ErrorForCode(p.ErrorCode); !slices.Contains(passing, err) {
					fail(err)
				}
			}
		}
	}
}

func kafkaHeaders(record *kgo.Record) map[string]string {
	headers := make(map[string]string, len(record.Headers))
	for _, header := range slices.Backward(record.Headers) {
		headers[strings.ToLower(header.Key)] = string(header.Value)
	}
	return headers
}
