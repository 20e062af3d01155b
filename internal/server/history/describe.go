package history

import (
	"embed"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/kube-openapi/pkg/handler"
	"k8s.io/kube-openapi/pkg/handler3"
	"k8s.io/kube-openapi/pkg/openapiconv"
	"k8s.io/kube-openapi/pkg/validation/spec"
	"sigs.k8s.io/yaml"
)

// crds are generated from the Go types. They are never installed: only their schemas are used.
//
//go:embed schema/*.yaml
var crds embed.FS

var kinds = []kind{recordKind, eventKind, endpointKind}

// addDescriptions serves discovery, and OpenAPI in both versions.
func addDescriptions(mux *http.ServeMux) error {
	version := metav1.GroupVersionForDiscovery{GroupVersion: groupVersion.String(), Version: groupVersion.Version}
	group := metav1.APIGroup{TypeMeta: discoveryType("APIGroup"), Name: groupVersion.Group, Versions: []metav1.GroupVersionForDiscovery{version}, PreferredVersion: version}
	mux.Handle("GET /apis", serveJSON(metav1.APIGroupList{TypeMeta: discoveryType("APIGroupList"), Groups: []metav1.APIGroup{group}}))
	mux.Handle("GET /apis/"+groupVersion.Group, serveJSON(group))
	resources := metav1.APIResourceList{TypeMeta: discoveryType("APIResourceList"), GroupVersion: groupVersion.String()}
	for _, k := range kinds {
		// Without watch, Argo CD passes it by. Without delete, so do the garbage collector and the namespace controller.
		resources.APIResources = append(resources.APIResources, metav1.APIResource{
			Name: k.resource, SingularName: strings.ToLower(k.name), ShortNames: []string{k.shortName}, Kind: k.name, Namespaced: true, Verbs: k.verbs,
		})
	}
	mux.Handle("GET "+root, serveJSON(resources))

	v2, err := openAPI()
	if err != nil {
		return fmt.Errorf("building OpenAPI: %w", err)
	}
	handler.NewOpenAPIService(v2).RegisterOpenAPIVersionedService("/openapi/v2", mux)
	v3 := handler3.NewOpenAPIService()
	v3.UpdateGroupVersion(root[1:], openapiconv.ConvertV2ToV3(v2))
	mux.HandleFunc("/openapi/v3", v3.HandleDiscovery)
	mux.HandleFunc("/openapi/v3/", v3.HandleGroupVersion)
	return nil
}

func discoveryType(kind string) metav1.TypeMeta { return metav1.TypeMeta{APIVersion: "v1", Kind: kind} }

func serveJSON[T metav1.APIGroupList | metav1.APIGroup | metav1.APIResourceList](value T) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(value) // It fails only if the client is gone.
	}
}

const (
	kindExtension = "x-kubernetes-group-version-kind"
	modelPrefix   = "dev.outhook.history.v1alpha1."
)

// kindOf is the value of kindExtension.
func kindOf(kind string) map[string]string {
	return map[string]string{"group": groupVersion.Group, "version": groupVersion.Version, "kind": kind}
}

func openAPI() (*spec.Swagger, error) {
	swagger := &spec.Swagger{SwaggerProps: spec.SwaggerProps{
		Swagger: "2.0", Info: &spec.Info{InfoProps: spec.InfoProps{Title: groupVersion.Group, Version: groupVersion.Version}},
		Paths: &spec.Paths{Paths: map[string]spec.PathItem{}}, Definitions: spec.Definitions{},
	}}
	for _, k := range kinds {
		if err := k.define(swagger.Definitions); err != nil {
			return nil, err
		}
		for path, item := range k.paths() {
			swagger.Paths.Paths[path] = spec.PathItem{PathItemProps: item}
		}
	}
	return swagger, nil
}

// define adds the schemas of the kind and of its list.
func (k kind) define(definitions spec.Definitions) error {
	crd, err := crds.ReadFile("schema/" + groupVersion.Group + "_" + k.resource + ".yaml")
	if err != nil {
		return err
	}
	var generated struct {
		Spec struct {
			Versions [1]struct {
				Schema struct{ OpenAPIV3Schema spec.Schema }
			}
		}
	}
	if err := yaml.Unmarshal(crd, &generated); err != nil {
		return err
	}
	one := generated.Spec.Versions[0].Schema.OpenAPIV3Schema
	list := spec.Schema{SchemaProps: spec.SchemaProps{
		Description: k.name + "List is one page, newest first.", Type: one.Type, Required: []string{"items"}, Properties: maps.Clone(one.Properties),
	}}
	delete(list.Properties, "spec")
	delete(list.Properties, "status")
	list.Properties["items"] = *spec.ArrayProperty(spec.RefSchema("#/definitions/" + modelPrefix + k.name))
	one.AddExtension(kindExtension, []map[string]string{kindOf(k.name)})
	list.AddExtension(kindExtension, []map[string]string{kindOf(k.name + "List")})
	definitions[modelPrefix+k.name], definitions[modelPrefix+k.name+"List"] = one, list
	return nil
}

func (k kind) paths() map[string]spec.PathItemProps {
	namespaced, namespace := root+"/namespaces/{namespace}/"+k.resource, parameter("namespace", "path")
	one := spec.PathItemProps{Get: k.operation("get", "readNamespaced", ""), Parameters: []spec.Parameter{namespace, parameter("name", "path")}}
	if slices.Contains(k.verbs, "patch") {
		one.Patch = k.operation("patch", "patchNamespaced", "")
		one.Patch.Consumes = []string{string(types.MergePatchType)}
		one.Patch.Parameters = []spec.Parameter{
			{ParamProps: spec.ParamProps{Name: "body", In: "body", Required: true, Schema: &spec.Schema{SchemaProps: spec.SchemaProps{Type: []string{"object"}}}}},
			parameter("dryRun", "query"),
		}
	}
	return map[string]spec.PathItemProps{
		root + "/" + k.resource: {Get: k.operation("list", "listAll", "List")},
		namespaced:              {Get: k.operation("list", "listNamespaced", "List"), Parameters: []spec.Parameter{namespace}},
		namespaced + "/{name}":  one,
	}
}

// operation returns one that answers with the kind, and a suffix.
func (k kind) operation(action, id, suffix string) *spec.Operation {
	answer := spec.Response{ResponseProps: spec.ResponseProps{Description: "OK", Schema: spec.RefSchema("#/definitions/" + modelPrefix + k.name + suffix)}}
	op := &spec.Operation{OperationProps: spec.OperationProps{
		ID: id + "OuthookHistoryV1alpha1" + k.name, Produces: []string{"application/json", "application/yaml"},
		Responses: &spec.Responses{ResponsesProps: spec.ResponsesProps{StatusCodeResponses: map[int]spec.Response{http.StatusOK: answer}}},
	}}
	op.AddExtension("x-kubernetes-action", action)
	op.AddExtension(kindExtension, kindOf(k.name))
	return op
}

func parameter(name, in string) spec.Parameter {
	return spec.Parameter{SimpleSchema: spec.SimpleSchema{Type: "string"}, ParamProps: spec.ParamProps{Name: name, In: in, Required: in == "path"}}
}
