package integration

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/santhosh-tekuri/jsonschema/v6"
	"sigs.k8s.io/yaml"
)

const operation = "#/paths/~1v1~1namespaces~1{namespace}~1events/post"

// description is the OpenAPI description of the publish API.
type description struct {
	Paths map[string]struct {
		Post struct {
			Responses map[string]struct {
				Ref string `json:"$ref"`
			}
		}
	}
	Components struct {
		Responses map[string]struct{ Headers map[string]struct{} }
	}

	mu       sync.Mutex
	compiler *jsonschema.Compiler
}

var openAPI = sync.OnceValue(func() *description {
	doc := must(yaml.YAMLToJSON(must(os.ReadFile(plane.Path("internal/server/openapi.yaml")))))
	d := &description{compiler: jsonschema.NewCompiler()}
	Expect(json.Unmarshal(doc, d)).To(Succeed())
	d.compiler.AssertFormat()
	Expect(d.compiler.AddResource("openapi.json", must(jsonschema.UnmarshalJSON(bytes.NewReader(doc))))).To(Succeed())
	return d
})

func (d *description) validate(pointer string, body []byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return must(d.compiler.Compile("openapi.json" + pointer)).Validate(must(jsonschema.UnmarshalJSON(bytes.NewReader(body))))
}

// expectDescribed checks an answer's status, headers, content type and body against the description.
func expectDescribed(resp *http.Response, body []byte) {
	GinkgoHelper()
	code, responses := strconv.Itoa(resp.StatusCode), openAPI().Paths["/v1/namespaces/{namespace}/events"].Post.Responses
	Expect(responses).To(HaveKey(code))
	response := cmp.Or(responses[code].Ref, operation+"/responses/"+code)
	for name := range openAPI().Components.Responses[filepath.Base(response)].Headers {
		Expect(resp.Header).To(HaveKey(name))
	}
	Expect(openAPI().validate(response+"/content/"+strings.Replace(resp.Header.Get("Content-Type"), "/", "~1", 1)+"/schema", body)).To(Succeed())
}

var _ = Describe("The OpenAPI description", func() {
	It("is served, and admits the same events as the handler", func() {
		a := newApp(startOperator())
		Expect(http.Get(a.url + "/openapi.yaml")).To(HaveHTTPBody(must(os.ReadFile(plane.Path("internal/server/openapi.yaml")))))
		for _, body := range []string{
			`{"type":"a"}`, `{"type":"a/b:c","id":"x:1","time":"2026-01-15T10:30:00+01:00","data":[1]}`, `{"type":"a","id":null,"time":null}`,
			`{"type":"a","tenant":"Acme_1","channels":["eu"]}`, `{"type":"a","tenant":"*"}`, `{"type":"a","channels":[""]}`, `{"type":"a","channels":null}`,
			`{}`, `[]`, `{"type":"a b"}`, `{"type":1}`, `{"type":"a","id":"a.b"}`, `{"type":"a","time":"today"}`, `{"type":"a","Data":1}`,
			`{"type":"` + strings.Repeat("a", 254) + `"}`, `{"type":"a","id":"` + strings.Repeat("a", 129) + `"}`,
		} {
			described := openAPI().validate(operation+"/requestBody/content/application~1json/schema", []byte(body)) == nil
			admitted := a.post(body).Code == 202
			Expect(admitted).To(Equal(described), body)
		}
	})
})
