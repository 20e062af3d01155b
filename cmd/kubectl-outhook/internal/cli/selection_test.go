package cli

import (
	"net/url"
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/records"
)

var _ = DescribeTable("A selection becomes parameters",
	func(s selection, want url.Values) {
		want.Set("omitData", "true")
		Expect(s.params()).To(Equal(want))
	},
	Entry("with nothing set", selection{}, url.Values{}),
	Entry("with an exact type", selection{eventType: "a.b"}, url.Values{"fieldSelector": {"spec.event.type=a.b"}}),
	Entry("with a prefix", selection{eventType: "a.*", reason: "Expired"}, url.Values{"typePrefix": {"a."}, "reason": {"Expired"}}),
	Entry("with an id that looks like a selector", selection{eventID: "1,a=b"}, url.Values{"fieldSelector": {`spec.event.id=1\,a\=b`}}),
)

var _ = Describe("--since", func() {
	DescribeTable("takes",
		func(value, want string) {
			var m moment
			Expect(m.Set(value)).To(Succeed())
			Expect(m.String()).To(Equal(want))
		},
		EntryDescription("%[1]s"), Entry(nil, "2026-01-15", "2026-01-15T00:00:00Z"), Entry(nil, "2026-01-15T12:30:00.5+02:00", "2026-01-15T10:30:00.5Z"),
	)

	It("counts a duration back from now", func() {
		var m moment
		before := time.Now()
		Expect(m.Set("2d")).To(Succeed())
		Expect(m.Add(48 * time.Hour)).To(And(BeTemporally(">=", before), BeTemporally("<=", time.Now())))
	})
})

var _ = It("A position sorts as text by creation, then by the event's time, and is a cursor", func() {
	var positions []string
	for _, at := range []struct {
		created        int64
		happened, name string
	}{
		{999, "2026-01-15T10:30:00Z", "z"}, {1000, "", "y"}, {1000, "1970-01-02T00:00:00Z", "x"}, {1000, "2026-01-15T10:30:00Z", "a"}, {1000, "2026-01-15T10:30:00Z", "b"},
	} {
		d := &v1alpha1.WebhookDelivery{ObjectMeta: metav1.ObjectMeta{Name: at.name, CreationTimestamp: metav1.Unix(at.created, 0)}}
		d.Spec.Event.Time = at.happened
		positions = append(positions, records.Position(d))
		Expect(cursorPattern.FindStringSubmatch(records.Position(d) + "_1.2")[1:]).To(Equal([]string{records.Position(d), "1.2"}))
	}
	Expect(slices.IsSorted(positions)).To(BeTrue())
})
