package history

import (
	"net/url"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/fields"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/test/property"
)

func parse(text string) (database.Query, error) {
	params, err := url.ParseQuery(text)
	Expect(err).NotTo(HaveOccurred())
	return parseQuery("shop", params)
}

var _ = Describe("A list's parameters", func() {
	DescribeTable("give a page size",
		func(text string, limit int) { Expect(parse(text)).To(HaveField("Limit", limit)) },
		EntryDescription("%q: %d"),
		Entry(nil, "", 500), Entry(nil, "limit=0", 500), Entry(nil, "limit=7", 7), Entry(nil, "limit=100000", 500),
		Entry(nil, "labelSelector=a%3Db", 0), Entry(nil, "labelSelector=!a", 500),
	)

	DescribeTable("are refused with their fault",
		func(text, cause string) {
			_, err := parse(text)
			Expect(err).To(MatchError(ContainSubstring(cause)))
		},
		EntryDescription("%.40s: %s"),
		Entry(nil, "limit=-1", "whole number"),
		Entry(nil, "since=yesterday", "such as 2026"),
		Entry(nil, "oldestFirst=please", "true or false"),
		Entry(nil, "fieldSelector=spec.url%3Da", "spec.event.id"),
		Entry(nil, "typePrefix=%00", "not text"),
		Entry(nil, "reason=a"+strings.Repeat("&reason=a", maxTerms), "at most 32"),
	)

	It("keep any event id that a client escapes", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			id := rapid.StringOfN(rapid.SampledFrom([]rune("a=,!\\ '%\x00é")), 1, 12, -1).Draw(t, "id")
			q, err := parseQuery("shop", url.Values{"fieldSelector": {fields.OneTermEqualSelector("spec.event.id", id).String()}})
			NewWithT(t).Expect(q.EventID, err).To(Equal(database.Match{Is: []string{id}}))
		})
	})
})
