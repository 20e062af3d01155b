package source

import (
	"cmp"
	"context"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
)

// stampCommit stores with each offset the time of the record before it, which still means something when the log has lost that offset.
func (k *kafkaReader) stampCommit(req *kmsg.OffsetCommitRequest) error {
	for _, topic := range req.Topics {
		for i, p := range topic.Partitions {
			if at, found := k.lastRead.Load(partition{topic.Topic, p.Partition}); found {
				topic.Partitions[i].Metadata = new(at.(time.Time).UTC().Format(time.RFC3339Nano))
			}
		}
	}
	return nil
}

// moveIntoRange goes on from the nearest record of a partition that does not have the group's offset, and reports the gap.
func (k *kafkaReader) moveIntoRange(ctx context.Context, r *Runner, consumer *kgo.Client, group string, p partition) error {
	timed, cancel := context.WithTimeout(ctx, k.cluster.Timeout)
	defer cancel()
	admin := kadm.NewClient(consumer)
	positions, err := committed(timed, admin, group)
	if err != nil {
		return err
	}
	position, found := positions.Lookup(p.topic, p.number)
	next, err := p.offsetIn(admin.ListStartOffsets(timed, p.topic))
	switch {
	case err != nil:
		return err
	case !found || position.At < 0:
		r.reportGap(ctx, condition.Problemf(v1alpha1.ReasonHistoryExpired, "the records before offset %d of %s were deleted before they were read", next, p))
	case position.At < next:
		r.reportGap(ctx, condition.Problemf(v1alpha1.ReasonHistoryExpired, "offsets %d to %d of %s were deleted before they were read", position.At, next-1, p))
	default:
		if next, err = k.firstUnread(timed, admin, p, position.Offset); err != nil {
			return err
		}
		r.reportGap(ctx, lostRecords(p, next))
	}

	consumer.SetOffsets(p.at(next))
	// Without this, the log could grow past the old offset before the next record is committed.
	consumer.CommitOffsetsSync(timed, p.at(next), func(_ *kgo.Client, _ *kmsg.OffsetCommitRequest, _ *kmsg.OffsetCommitResponse, commitErr error) {
		err = commitErr
	})
	return err
}

// firstUnread is for a log that has lost its end. Records may have been written there since, and those are newer than the last that was read.
func (k *kafkaReader) firstUnread(ctx context.Context, admin *kadm.Client, p partition, position kadm.Offset) (int64, error) {
	lastRead, err := time.Parse(time.RFC3339Nano, position.Metadata)
	if err != nil {
		// Somebody else has set the offset.
		end, err := p.offsetIn(admin.ListEndOffsets(ctx, p.topic))
		return min(end, position.At), err
	}
	k.lastRead.Store(p, lastRead)
	// This gives the end if there is no such record.
	newer, err := p.offsetIn(admin.ListOffsetsAfterMilli(ctx, lastRead.UnixMilli()+1, p.topic))
	return min(newer, position.At), err
}

// offsetIn takes the partition's own answer, since another's trouble must not stop it.
func (p partition) offsetIn(offsets kadm.ListedOffsets, err error) (int64, error) {
	if own, found := offsets.Lookup(p.topic, p.number); found {
		return own.Offset, own.Err
	}
	return 0, cmp.Or(err, error(kerr.UnknownTopicOrPartition))
}

func lostRecords(p partition, from int64) *condition.Problem {
	return condition.Problemf(v1alpha1.ReasonPositionLost, "the broker has lost records of %s, which is read on from offset %d", p, from)
}
