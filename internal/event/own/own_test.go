package own

import (
	"encoding/json"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	. "github.com/onsi/gomega"

	"github.com/outhook/outhook/api/v1alpha1"
)

func TestEveryChangeIsReportedHoweverManyWait(t *testing.T) {
	for seed := range uint64(50) {
		g, random, sub := NewWithT(t), rand.New(rand.NewPCG(seed, 0)), &v1alpha1.WebhookSubscription{}
		changes, disabledShare := map[string]int{}, random.Float64()
		for i := range 200 {
			eventType := v1alpha1.EventRecovered
			if random.Float64() < disabledShare {
				eventType = v1alpha1.EventDisabled
			}
			changes[eventType]++
			sub.ResourceVersion = strconv.Itoa(i)
			Owe(sub, eventType, sub.ResourceVersion, time.Unix(int64(i), 0))
		}

		waiting, reported := sub.Status.Announcements, map[string]int{}
		for _, a := range waiting {
			e := AboutSubscription(sub, a)
			var sent struct{ Earlier int }
			g.Expect(json.Unmarshal(e.Data, &sent)).To(Succeed())
			reported[e.Type] += 1 + sent.Earlier
		}
		g.Expect(reported).To(Equal(changes))
		g.Expect(waiting).To(HaveLen(v1alpha1.MaxAnnouncements))
		g.Expect(waiting[0]).To(And(HaveField("Message", "0"), HaveField("Earlier", BeZero())))
		g.Expect(waiting[len(waiting)-1].Message).To(Equal("199"))
	}
}
