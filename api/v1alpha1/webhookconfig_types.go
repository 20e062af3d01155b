package v1alpha1

import (
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// ConfigName is the name of the one WebhookConfig.
const ConfigName = "default"

// WebhookConfigSpec is what the administrator decides for the whole cluster.
type WebhookConfigSpec struct {
	// suspend stops all sending. Events are still accepted, and wait.
	// +optional
	Suspend bool `json:"suspend,omitempty"`

	// defaults fill in what a subscription leaves out, field by field. What they leave out in turn
	// comes from the manager's flags.
	// +optional
	Defaults Settings `json:"defaults,omitzero"`

	// egress says where requests may go besides public addresses, and how they get there.
	// +optional
	Egress Egress `json:"egress,omitzero"`

	// limits bound what Outhook takes up in etcd and in memory.
	// +optional
	Limits Limits `json:"limits,omitzero"`

	// responseExcerpts is false to keep no part of receivers' answers. Default: true.
	// +optional
	ResponseExcerpts *bool `json:"responseExcerpts,omitempty"`

	// watchableKinds lists the kinds that a WebhookSource may watch, besides those of the manager's
	// --watchable-kind. Whoever may create a source can then read them in that namespace. The operator
	// also needs RBAC to list and watch them.
	// +kubebuilder:validation:MaxItems=256
	// +listType=atomic
	// +optional
	WatchableKinds []GroupKind `json:"watchableKinds,omitempty"`
}

// GroupKind names a kind in any version.
//
// +kubebuilder:validation:XValidation:rule="has(self.group) && size(self.group) > 0 ? self.group != 'outhook.dev' : self.kind != 'Secret'",message="Secrets and Outhook's own kinds cannot be watched"
type GroupKind struct {
	// group is the API group; empty for the core group.
	// +kubebuilder:validation:MaxLength=253
	// +optional
	Group string `json:"group,omitempty"`

	// kind is the kind's name, such as Deployment.
	// +required
	Kind Kind `json:"kind"`
}

// Egress says where requests may go, and how.
type Egress struct {
	// allow lists destinations that need not be public and may get plain HTTP. The manager's
	// --allow-cidr and --allow-host apply as well.
	// +kubebuilder:validation:MaxItems=256
	// +listType=atomic
	// +optional
	Allow []EgressRule `json:"allow,omitempty"`

	// proxyURL is the proxy for subscriptions that name none. It needs no rule of its own, and the
	// operator's requests to the API server never use it.
	// +optional
	ProxyURL ProxyURL `json:"proxyURL,omitempty"`

	// noProxy lists what is reached without that proxy, as NO_PROXY does: a domain with its
	// subdomains, an address or a range.
	// +kubebuilder:validation:MaxItems=256
	// +kubebuilder:validation:items:MaxLength=253
	// +kubebuilder:validation:items:Pattern=`^[^\s,]+$`
	// +listType=atomic
	// +optional
	NoProxy []string `json:"noProxy,omitempty"`
}

// EgressRule allows an address range or a host.
//
// +kubebuilder:validation:XValidation:rule="has(self.cidr) != has(self.host)",message="set exactly one of cidr and host"
type EgressRule struct {
	// cidr is an address range such as 10.20.0.0/16.
	// +kubebuilder:validation:MaxLength=43
	// +kubebuilder:validation:XValidation:rule="isCIDR(self)",message="must be an address range such as 10.20.0.0/16"
	// +optional
	CIDR string `json:"cidr,omitempty"`

	// host is a name, or *. and a suffix. It may resolve to any address but a link-local one.
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:Pattern=`^(\*\.)?([a-z0-9]([-a-z0-9]*[a-z0-9])?\.)*[a-z]([-a-z0-9]*[a-z0-9])?$`
	// +optional
	Host string `json:"host,omitempty"`

	// namespaces limits the rule to these. Omitted means all.
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=256
	// +listType=atomic
	// +optional
	Namespaces []ObjectName `json:"namespaces,omitempty"`
}

// Limits bound the stored deliveries, their writes, and the sources. Near a limit on what is stored,
// finished deliveries are pruned early. At a limit, publishers are refused.
type Limits struct {
	// deliveries is the most in the cluster. Built-in default: 50000.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=10000000
	// +optional
	Deliveries int32 `json:"deliveries,omitempty"`

	// bytes is the most that they take up together. Built-in default: 512Mi.
	// +kubebuilder:validation:XValidation:rule="type(self) == int ? self > 0 && self < 1000000000000 : self.matches('^[1-9][0-9]{0,11}(Ki|Mi|k|M)?$|^[1-9][0-9]{0,5}Gi?$')",message="must be a whole size such as 512Mi"
	// +optional
	Bytes *resource.Quantity `json:"bytes,omitempty"`

	// deliveriesPerNamespace is the most in one namespace. Built-in default: 20000.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=10000000
	// +optional
	DeliveriesPerNamespace int32 `json:"deliveriesPerNamespace,omitempty"`

	// bytesPerNamespace is the most that those of one namespace take up. Built-in default: 256Mi.
	// +kubebuilder:validation:XValidation:rule="type(self) == int ? self > 0 && self < 1000000000000 : self.matches('^[1-9][0-9]{0,11}(Ki|Mi|k|M)?$|^[1-9][0-9]{0,5}Gi?$')",message="must be a whole size such as 256Mi"
	// +optional
	BytesPerNamespace *resource.Quantity `json:"bytesPerNamespace,omitempty"`

	// writtenBytes is the most that all replicas write to deliveries within the manager's
	// --compaction-window, by default 10 minutes. Each write stores the whole delivery again, and etcd keeps
	// the old version for that long. Built-in default: 384Mi.
	// +kubebuilder:validation:XValidation:rule="type(self) == int ? self > 0 && self < 1000000000000 : self.matches('^[1-9][0-9]{0,11}(Ki|Mi|k|M)?$|^[1-9][0-9]{0,5}Gi?$')",message="must be a whole size such as 384Mi"
	// +optional
	WrittenBytes *resource.Quantity `json:"writtenBytes,omitempty"`

	// databaseBytes is the most that the records in the database take up. Built-in default: 10Gi.
	// +kubebuilder:validation:XValidation:rule="type(self) == int ? self > 0 && self < 1000000000000 : self.matches('^[1-9][0-9]{0,11}(Ki|Mi|k|M)?$|^[1-9][0-9]{0,5}Gi?$')",message="must be a whole size such as 10Gi"
	// +optional
	DatabaseBytes *resource.Quantity `json:"databaseBytes,omitempty"`

	// sources is the most WebhookSources that run in the cluster. The oldest ones run. Built-in default: 500.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=10000000
	// +optional
	Sources int32 `json:"sources,omitempty"`

	// sourcesPerNamespace is the most that run in one namespace. Built-in default: 50.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=10000000
	// +optional
	SourcesPerNamespace int32 `json:"sourcesPerNamespace,omitempty"`
}

// WebhookConfigStatus shows what is in force.
type WebhookConfigStatus struct {
	// observedGeneration is the generation that is in force; -1 until the operator has seen one.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// conditions holds Ready.
	// +optional
	Conditions Conditions `json:"conditions,omitempty"`

	// defaults are those of spec, completed from the manager's flags and the built-in defaults of the default store.
	// +optional
	Defaults Settings `json:"defaults,omitzero"`

	// limits are those of spec, completed from the manager's flags.
	// +optional
	Limits Limits `json:"limits,omitzero"`
}

// WebhookConfig holds the cluster's defaults, limits and egress rules. A change needs no restart.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:resource:scope=Cluster
// +kubebuilder:validation:XValidation:rule="self.metadata.name == 'default'",message="the WebhookConfig must be named default"
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Suspended",type=boolean,JSONPath=`.spec.suspend`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
type WebhookConfig struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec is what the administrator decides.
	// +optional
	Spec WebhookConfigSpec `json:"spec"`

	// status shows what is in force.
	// +kubebuilder:default={"observedGeneration":-1}
	// +optional
	Status WebhookConfigStatus `json:"status,omitzero"`
}

// WebhookConfigList is a list of at most one WebhookConfig.
//
// +kubebuilder:object:root=true
type WebhookConfigList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []WebhookConfig `json:"items"`
}
