package source

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/text"
)

// prepare looks at the group's position before the consumer can move it.
func (k *kafkaReader) prepare(ctx context.Context, r *Runner, group string, topics []string) error {
	connection, err := k.cluster.Client()
	if err != nil {
		return err
	}
	defer connection.Close()
	ctx, cancel := context.WithTimeout(ctx, k.cluster.Timeout)
	defer cancel()

	admin := kadm.NewClient(connection)
	metadata, err := admin.BrokerMetadata(ctx)
	if err != nil {
		return err
	}
	k.name = text.Line(metadata.Cluster, 128) + "/" + group
	if k.spec.StartFrom == v1alpha1.StartLatest {
		known := r.knownConsumer(k.name).Topics
		unread := slices.DeleteFunc(slices.Clone(topics), func(topic string) bool { return slices.Contains(known, v1alpha1.KafkaName(topic)) })
		if err := skipToEnd(ctx, admin, group, unread); err != nil {
			return err
		}
	}
	// One partition's trouble must not stop the others, and is reported once they are being read.
	_, err = k.lag(ctx, r, admin, group, topics)
	if kerr.IsRetriable(err) {
		return nil
	}
	return err
}

// skipToEnd commits the end of each topic that the group has no position in. A consumer that merely
// started at the end would skip again at each restart, until it had had a record from every partition.
func skipToEnd(ctx context.Context, admin *kadm.Client, group string, topics []string) error {
	positions, err := committed(ctx, admin, group)
	fresh := slices.DeleteFunc(slices.Clone(topics), func(topic string) bool { return len(positions[topic]) > 0 })
	if err != nil || len(fresh) == 0 {
		return err
	}
	ends, err := listed(admin.ListCommittedOffsets(ctx, fresh...))
	if err != nil {
		return err
	}
	return admin.CommitAllOffsets(ctx, group, ends.Offsets())
}

// lag counts the records that the group has not committed.
func (k *kafkaReader) lag(ctx context.Context, r *Runner, admin *kadm.Client, group string, topics []string) (records int64, err error) {
	starts, err := listed(admin.ListStartOffsets(ctx, topics...))
	if err != nil {
		return 0, err
	}
	positions, err := committed(ctx, admin, group)
	if err != nil {
		return 0, err
	}
	ends, err := listed(admin.ListCommittedOffsets(ctx, topics...))
	if err != nil {
		return 0, err
	}
	k.observe(ctx, r, group, positions)
	ends.Each(func(end kadm.ListedOffset) {
		start, _ := starts.Lookup(end.Topic, end.Partition)
		position, _ := positions.Lookup(end.Topic, end.Partition)
		records += max(end.Offset-max(start.Offset, position.At), 0)
	})
	return records, nil
}

// observe remembers the topics in which the group has a position, and reports a gap if it has lost one.
func (k *kafkaReader) observe(ctx context.Context, r *Runner, group string, positions kadm.OffsetResponses) {
	known, seen := r.knownConsumer(k.name), v1alpha1.ConsumerStatus{Name: k.name}
	for _, topic := range k.spec.Topics {
		switch {
		case len(positions[string(topic)]) > 0:
			k.lost.Delete(topic)
		case !slices.Contains(known.Topics, topic):
			continue
		case !k.lost.Has(topic):
			k.lost.Insert(topic)
			r.reportGap(ctx, condition.Problemf(v1alpha1.ReasonPositionLost, "group %s has lost its position in topic %s, which is read from its start", group, topic))
		}
		seen.Topics = append(seen.Topics, topic)
	}
	r.rememberConsumer(seen)
}

func committed(ctx context.Context, admin *kadm.Client, group string) (kadm.OffsetResponses, error) {
	positions, err := admin.FetchOffsets(ctx, group)
	if errors.Is(err, kerr.GroupIDNotFound) {
		return nil, nil
	}
	return positions, err
}

func listed(offsets kadm.ListedOffsets, err error) (kadm.ListedOffsets, error) {
	return offsets, cmp.Or(err, offsets.Error())
}
