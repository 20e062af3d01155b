package event_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/pkg/webhook"
	"github.com/outhook/outhook/test/property"
)

// jsonValue generates JSON with every kind of token, and white space between them.
func jsonValue(depth int) *rapid.Generator[string] {
	return rapid.Custom(func(t *rapid.T) string {
		const str = `"([a-zé<&>{}\[\],: ]|\\"|\\\\|\\u00e9){0,6}"`
		kind := rapid.IntRange(0, min(depth, 2)).Draw(t, "kind")
		if kind == 0 {
			return rapid.StringMatching(str+`|-?[1-9][0-9]{0,25}(\.[0-9]0)?(e[0-9])?|true|null`).Draw(t, "scalar")
		}
		items := rapid.SliceOfN(jsonValue(depth-1), 0, 3).Draw(t, "items")
		if kind == 1 {
			return "[ " + strings.Join(items, ",\n") + "]"
		}
		for i := range items {
			items[i] = rapid.StringMatching(str).Draw(t, "name") + " :" + items[i]
		}
		return "{" + strings.Join(items, " ,") + "\t}"
	})
}

var _ = Describe("Parse", func() {
	It("keeps the data's bytes, wherever it stands", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			data := jsonValue(3).Draw(t, "data")
			members := rapid.Permutation([]string{`"data" : ` + data + " ", `"typ\u0065":"a\/b"`, ` "id":"x"`, `"time":null`}).Draw(t, "members")
			NewWithT(t).Expect(event.Parse([]byte(" {" + strings.Join(members, ",") + "}\n"))).
				To(Equal(webhook.Event{ID: "x", Type: "a/b", Data: []byte(data)}))
		})
	})

	It("compacts as encoding/json does", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			data := []byte(jsonValue(3).Draw(t, "data"))
			var want bytes.Buffer
			NewWithT(t).Expect(json.Compact(&want, data)).To(Succeed())
			NewWithT(t).Expect(event.Compact(data)).To(Equal(want.Bytes()))

			// Most data is compact already, or has one stray space.
			at := rapid.IntRange(0, want.Len()).Draw(t, "at")
			for _, space := range []string{"", " ", "\r"} {
				var again bytes.Buffer
				if spaced := []byte(want.String()[:at] + space + want.String()[at:]); json.Compact(&again, spaced) == nil {
					NewWithT(t).Expect(event.Compact(spaced)).To(Equal(again.Bytes()))
				}
			}
		})
	})

	It("reads every spelling of a time alike", func() {
		for _, text := range []string{"2026-01-15t10:30:00z", "2026-01-15 10:30:00Z", "2026-01-15T11:30:00+0100", "2026-01-15 05:30:00.000-05:00"} {
			Expect(event.ParseTime(text)).To(Equal(time.Date(2026, 1, 15, 10, 30, 0, 0, time.UTC)), text)
		}
	})

	DescribeTable("refuses",
		func(doc, cause string) {
			Expect(event.Parse([]byte(doc))).Error().To(MatchError(ContainSubstring(cause)))
		},
		EntryDescription("%[1]s"),
		Entry(nil, `{"type":"a","type":"b"}`, `a second member "type" at line 1, column 13`),
		Entry(nil, `{"Type":"a"}`, `unknown member "Type"`),
		Entry(nil, `{"type":"a","id":7}`, "id must be a string"),
		Entry(nil, `[{"type":"a"}]`, "must be a JSON object"),
		Entry(nil, `{"type":"a"} x`, "column 14"),
		Entry(nil, `{"type":"a","time":"2026-01-15 10:30"}`, "RFC 3339"),
		Entry(nil, `{"data":1}`, "type is required"),
	)
})

var _ = Describe("A CloudEvent", func() {
	parse := func(members string) (webhook.Event, error) {
		return event.ParseStructured([]byte(`{"specversion":"1.0","type":"a","source":"/s",` + members + "}"))
	}

	It("may have base64 data, any text as its id, and extensions of any type", func() {
		Expect(parse(`"id":"a b","data_base64":"WzEuMF0=","subject":"x","n":1,"on":true,"none":null`)).To(Equal(webhook.Event{
			ID: "a b", Type: "a", Data: []byte("[1.0]"), Source: "/s", Subject: "x", Extensions: map[string]string{"n": "1", "on": "true"},
		}))
		Expect(parse(`"id":"a\u001bb"`)).To(HaveField("ID", event.DerivedID("a\x1bb")))
	})

	It("is held to limits on its attributes", func() {
		Expect(parse(`"id":"1","subject":"` + strings.Repeat("x", 16<<10) + `"`)).Error().To(MatchError(ContainSubstring("the limit is 16384")))
		Expect(event.Parse([]byte(`{"type":"a","extensions":{"data":"1"}}`))).Error().To(MatchError(ContainSubstring(`extension "data"`)))
		Expect(event.Parse([]byte(`{"type":"a","extensions":[]}`))).Error().To(MatchError(ContainSubstring("must be an object")))
	})

	It("must have JSON data and an id", func() {
		Expect(parse(`"id":"1","datacontenttype":"text/xml","data":"<a/>"`)).Error().To(MatchError(ContainSubstring("must be JSON")))
		Expect(parse(`"data":1`)).Error().To(MatchError(ContainSubstring("id and source")))
	})
})
