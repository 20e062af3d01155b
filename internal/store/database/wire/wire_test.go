package wire

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/apipb"
	"google.golang.org/protobuf/types/known/typepb"
	"pgregory.net/rapid"

	"github.com/outhook/outhook/test/property"
)

// These have some of the fields of google.protobuf.Api, whose generated code is the model.
type (
	api struct {
		Name    string
		Methods []method
		Syntax  int32
	}
	method struct{ Name, Response string }
)

func apiFields(c *Codec, a *api) {
	String(c, 1, &a.Name)
	List(c, 2, &a.Methods, func(c *Codec, m *method) {
		String(c, 1, &m.Name)
		String(c, 4, &m.Response)
	})
	Int(c, 7, &a.Syntax)
}

// drawAPI returns the same message in both forms.
func drawAPI(t *rapid.T) (api, *apipb.Api) {
	text := rapid.OneOf(rapid.String(), rapid.StringN(100, 300, -1))
	own := api{Name: text.Draw(t, "name"), Syntax: rapid.Int32().Draw(t, "syntax")}
	model := &apipb.Api{Name: own.Name, Syntax: typepb.Syntax(own.Syntax)}
	for range rapid.IntRange(0, 3).Draw(t, "methods") {
		m := method{text.Draw(t, "method"), text.Draw(t, "response")}
		own.Methods, model.Methods = append(own.Methods, m), append(model.Methods, &apipb.Method{Name: m.Name, ResponseTypeUrl: m.Response})
	}
	return own, model
}

var _ = Describe("A message", func() {
	It("is written as generated code writes it", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			own, model := drawAPI(t)
			NewWithT(t).Expect(proto.Marshal(model)).To(Equal(Marshal(&own, apiFields)))
		})
	})

	It("is read without the fields that are unknown, wherever they stand", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			g := NewWithT(t)
			own, model := drawAPI(t)
			model.Version, model.Edition = "between", "last"
			for _, m := range model.Methods {
				m.RequestStreaming, m.ResponseStreaming = true, true
			}
			message, err := proto.Marshal(model)
			g.Expect(err).NotTo(HaveOccurred())
			var read api
			g.Expect(Unmarshal(message, &read, apiFields)).To(Succeed())
			g.Expect(read).To(Equal(own))
		})
	})

	It("that is cut short is refused when generated code refuses it", func() {
		property.Check(GinkgoTB(), func(t *rapid.T) {
			own, _ := drawAPI(t)
			message := Marshal(&own, apiFields)
			message = message[:rapid.IntRange(0, len(message)).Draw(t, "length")]
			NewWithT(t).Expect(Unmarshal(message, &api{}, apiFields) == nil).To(Equal(proto.Unmarshal(message, &apipb.Api{}) == nil))
		})
	})

	DescribeTable("is refused",
		func(message string) { Expect(Unmarshal([]byte(message), &api{}, apiFields)).NotTo(Succeed()) },
		Entry("if one in its list is broken", "\x12\x02\x0a\x05"),
		Entry("if a field after the known ones is broken", "\x52\x05a"),
		Entry("if it is JSON", `{"name":"a"}`),
	)
})
