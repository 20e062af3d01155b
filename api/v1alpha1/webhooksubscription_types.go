package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// The keys of a signing Secret, where the subscription names no others.
const (
	DefaultSigningKey  = "signing-key"
	DefaultPreviousKey = "previous-signing-key"
)

// WebhookSubscriptionSpec says which events go where, and how.
//
// +kubebuilder:validation:XValidation:rule="!has(self.url) || !self.url.trim().lowerAscii().startsWith('http://') || self.?transport.?allowHTTP.orValue(false)",message="an http:// url needs transport.allowHTTP: true",fieldPath=".url"
// +kubebuilder:validation:XValidation:rule="[has(self.url), has(self.urlFrom), has(self.nats), has(self.kafka)].filter(set, set).size() == 1",message="set exactly one of url, urlFrom, nats and kafka"
// +kubebuilder:validation:XValidation:rule="!has(self.nats) && !has(self.kafka) || !has(self.transport) && !has(self.oauth2)",message="transport and oauth2 are for HTTP: nats and kafka have their own tls and credentials"
// +kubebuilder:validation:XValidation:rule="!has(self.nats) && !has(self.kafka) || !has(self.success)",message="success is for HTTP: with nats and kafka, only an acknowledgement is a success",fieldPath=".success"
// +kubebuilder:validation:XValidation:rule="!has(self.oauth2) || !self.oauth2.tokenURL.startsWith('http://') || self.?transport.?allowHTTP.orValue(false)",message="an http:// tokenURL needs transport.allowHTTP: true",fieldPath=".oauth2.tokenURL"
// +kubebuilder:validation:XValidation:rule="self.?format.?preset.orValue('StandardWebhooks') != 'Custom' || has(self.signing) == has(self.format.signature)",message="a Custom format needs both signing and format.signature, or neither"
// +kubebuilder:validation:XValidation:rule="!has(self.headers) || self.?format.?preset.orValue('StandardWebhooks') in ['GitHub', 'Stripe', 'Custom'] || self.headers.all(h, !(h.name.lowerAscii() in ['webhook-id', 'webhook-timestamp', 'webhook-signature']))",message="a header must not replace a signature header or another header of the format",fieldPath=".headers"
// +kubebuilder:validation:XValidation:rule="!has(self.headers) || self.?format.?preset.orValue('StandardWebhooks') != 'GitHub' || self.headers.all(h, !(h.name.lowerAscii() in ['x-hub-signature-256', 'x-github-event', 'x-github-delivery']))",message="a header must not replace a signature header or another header of the format",fieldPath=".headers"
// +kubebuilder:validation:XValidation:rule="!has(self.headers) || self.?format.?preset.orValue('StandardWebhooks') != 'Stripe' || self.headers.all(h, !(h.name.lowerAscii() in ['stripe-signature']))",message="a header must not replace a signature header or another header of the format",fieldPath=".headers"
// +kubebuilder:validation:XValidation:rule="!has(self.headers) || !has(self.format) || self.headers.all(h, (!has(self.format.signature) || h.name.lowerAscii() != self.format.signature.header.lowerAscii()) && (!has(self.format.headers) || self.format.headers.all(f, f.name.lowerAscii() != h.name.lowerAscii())))",message="a header must not replace a signature header or another header of the format",fieldPath=".headers"
// +kubebuilder:validation:XValidation:rule="!has(self.oauth2) || (!has(self.headers) || self.headers.all(h, h.name.lowerAscii() != 'authorization')) && (!has(self.format) || (!has(self.format.signature) || self.format.signature.header.lowerAscii() != 'authorization') && (!has(self.format.headers) || self.format.headers.all(h, h.name.lowerAscii() != 'authorization')))",message="oauth2 sets the Authorization header, so nothing else may",fieldPath=".oauth2"
// +kubebuilder:validation:XValidation:rule="self.?history.?record.orValue('All') == 'All' || !has(self.rateLimit) && self.?ordering.orValue('None') == 'None'",message="Failures cannot be combined with rateLimit or FIFO ordering",fieldPath=".history.record"
// +kubebuilder:validation:XValidation:rule="!has(self.headers) || self.?format.?preset.orValue('StandardWebhooks') != 'Svix' || self.headers.all(h, !(h.name.lowerAscii() in ['svix-id', 'svix-timestamp', 'svix-signature']))",message="a header must not replace a signature header or another header of the format",fieldPath=".headers"
// +kubebuilder:validation:XValidation:rule="!has(oldSelf.tenant) || (has(self.tenant) ? self.tenant == oldSelf.tenant : oldSelf.tenant == '*')",message="a change of tenant would send the backlog to somebody else: create another WebhookSubscription",fieldPath=".tenant"
type WebhookSubscriptionSpec struct {
	// description is free text for people.
	// +kubebuilder:validation:MaxLength=255
	// +optional
	Description string `json:"description,omitempty"`

	// url receives a POST for each event. A user and password in it are sent as basic authentication. Whoever may
	// read the subscription can read them, which urlFrom avoids.
	// +optional
	URL HTTPURL `json:"url,omitempty"`

	// urlFrom takes the URL from a Secret, for one that is itself a credential. A user and password
	// in it become basic authentication.
	// +optional
	URLFrom *SecretKeyRef `json:"urlFrom,omitempty"`

	// nats publishes each event to a JetStream stream.
	// +optional
	NATS *NATSDestination `json:"nats,omitempty"`

	// kafka produces each event to a topic.
	// +optional
	Kafka *KafkaDestination `json:"kafka,omitempty"`

	// events lists the event types to receive: exact, or a prefix that ends in *. Empty means all.
	// +kubebuilder:validation:MaxItems=256
	// +listType=atomic
	// +optional
	Events []EventPattern `json:"events,omitempty"`

	// tenant is the customer whose events this subscription gets, and no others. With "*" it gets those of
	// all tenants, and those without one. Omitted, it gets only events without a tenant.
	// +kubebuilder:validation:MaxLength=256
	// +kubebuilder:validation:Pattern=`^([A-Za-z0-9_.:-]+|[*])$`
	// +optional
	Tenant string `json:"tenant,omitempty"`

	// channels limits the events to those that have at least one of these channels.
	// +optional
	Channels Channels `json:"channels,omitempty"`

	// filter is a CEL expression over the event, such as data.total > 100. A published event
	// matches only if it gives true. An event on which it fails is not sent: it is kept as a Failed
	// delivery with the reason FilterFailed, and counts in status.filterErrors.
	// +kubebuilder:validation:MaxLength=4096
	// +optional
	Filter string `json:"filter,omitempty"`

	// suspend stops sending. Deliveries wait in Pending and use up no attempts.
	// +optional
	Suspend bool `json:"suspend,omitempty"`

	// signing names the key that signs requests. Without it they are unsigned.
	// +optional
	Signing *Signing `json:"signing,omitempty"`

	// format says what a request looks like. The default is Standard Webhooks.
	// +optional
	Format Format `json:"format,omitzero"`

	// headers are added to every request.
	// +kubebuilder:validation:MaxItems=32
	// +listType=map
	// +listMapKey=name
	// +optional
	Headers []Header `json:"headers,omitempty"`

	// success says which answers mean that the receiver has the event. The default is any 2xx.
	// +optional
	Success Success `json:"success,omitzero"`

	// oauth2 adds a bearer token from the client credentials grant.
	// +optional
	OAuth2 *OAuth2 `json:"oauth2,omitempty"`

	// transport says how the receiver is reached.
	// +optional
	Transport Transport `json:"transport,omitzero"`

	// rateLimit spaces attempts out. Waiting for it uses up none.
	// +optional
	RateLimit *RateLimit `json:"rateLimit,omitempty"`

	// ordering is None (the default), or FIFO to send one delivery at a time, in the order in which
	// they were created. One that is being retried then holds up those behind it.
	// +optional
	Ordering Ordering `json:"ordering,omitempty"`

	Settings `json:",inline"`
}

// Customer returns the id of the tenant to whom the subscription belongs, or "" if it is the namespace owner's own.
func (s *WebhookSubscriptionSpec) Customer() string {
	if s.Tenant == AllTenants {
		return ""
	}
	return s.Tenant
}

// Ordering says in which order a subscription's deliveries are sent.
// +kubebuilder:validation:Enum=None;FIFO
type Ordering string

// The values of Ordering.
const (
	OrderingNone Ordering = "None"
	OrderingFIFO Ordering = "FIFO"
)

// RateLimit bounds how often a receiver is called.
type RateLimit struct {
	// perSecond is the most attempts that start in a second, evenly spaced.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=100000
	// +required
	PerSecond int32 `json:"perSecond"`
}

// EventPattern is an event type, or a prefix of one followed by *.
//
// +kubebuilder:validation:MaxLength=253
// +kubebuilder:validation:XValidation:rule="self.matches('^([A-Za-z0-9_.:/-]+[*]?|[*])$')",message="must be an event type of letters, digits and _.:/- with at most one *, at the end"
type EventPattern string

// Signing says how requests are signed.
type Signing struct {
	// secretRef names the Secret that holds the key.
	// +required
	SecretRef SigningSecretRef `json:"secretRef"`
}

// SigningSecretRef locates a signing key.
type SigningSecretRef struct {
	// name is a Secret in this namespace with the label outhook.dev/secret=true.
	// +required
	Name ObjectName `json:"name"`

	// key is the entry that holds the signing key. Default: signing-key.
	// +optional
	Key SecretKey `json:"key,omitempty"`

	// previousKey is the entry that holds the old key during a rotation. While it exists, formats that
	// can carry several signatures carry both. Default: previous-signing-key.
	// +optional
	PreviousKey SecretKey `json:"previousKey,omitempty"`
}

// WebhookSubscription sends the events of its namespace to one receiver.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:resource:shortName=whsub,categories=outhook
// +kubebuilder:selectablefield:JSONPath=`.spec.tenant`
// +kubebuilder:printcolumn:name="URL",type=string,JSONPath=`.status.url`
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Reason",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].reason`
// +kubebuilder:printcolumn:name="Delivering",type=string,JSONPath=`.status.conditions[?(@.type=="Delivering")].status`
// +kubebuilder:printcolumn:name="Suspended",type=boolean,JSONPath=`.spec.suspend`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Tenant",type=string,JSONPath=`.spec.tenant`,priority=1
// +kubebuilder:printcolumn:name="Events",type=string,JSONPath=`.spec.events`,priority=1
// +kubebuilder:printcolumn:name="Message",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].message`,priority=1
type WebhookSubscription struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec says which events go where, and how.
	// +required
	Spec WebhookSubscriptionSpec `json:"spec"`

	// status is what the operator has observed.
	// +kubebuilder:default={"observedGeneration":-1}
	// +optional
	Status WebhookSubscriptionStatus `json:"status,omitzero"`
}

// WebhookSubscriptionList is a list of subscriptions.
//
// +kubebuilder:object:root=true
type WebhookSubscriptionList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []WebhookSubscription `json:"items"`
}
