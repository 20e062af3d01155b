package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
)

// WebhookSourceSpec says where events come from.
//
// +kubebuilder:validation:ExactlyOneOf=kubernetes;nats;kafka;postgres
type WebhookSourceSpec struct {
	// kubernetes gives events for changes to objects of this namespace.
	// +optional
	Kubernetes *KubernetesSource `json:"kubernetes,omitempty"`

	// nats gives the messages of a JetStream stream.
	// +optional
	NATS *NATSSource `json:"nats,omitempty"`

	// kafka gives the records of Kafka topics.
	// +optional
	Kafka *KafkaSource `json:"kafka,omitempty"`

	// postgres gives the rows of an outbox table in an application's database.
	// +optional
	Postgres *PostgresSource `json:"postgres,omitempty"`

	// typePrefix stands before the type of every event, such as "k8s.".
	// +kubebuilder:validation:XValidation:rule="!self.startsWith('outhook.')",message="types under outhook. are the operator's own"
	// +optional
	TypePrefix EventType `json:"typePrefix,omitempty"`

	// whenFull says what happens while a subscription has no room for an event. With Pause, the source waits,
	// and so do its other subscriptions. With Skip, the full one alone goes without.
	// Default: Pause.
	// +optional
	WhenFull SourceWhenFull `json:"whenFull,omitempty"`
}

// SourceWhenFull says what a source does while a subscription has no room.
// +kubebuilder:validation:Enum=Pause;Skip
type SourceWhenFull string

// The values of SourceWhenFull.
const (
	SourcePause SourceWhenFull = "Pause"
	SourceSkip  SourceWhenFull = "Skip"
)

// KubernetesSource gives <kind in lower case>.created, .updated and .deleted, with the object as data.
//
// +kubebuilder:validation:XValidation:rule="!self.apiVersion.startsWith('outhook.dev/') && !(self.apiVersion == 'v1' && self.kind == 'Secret')",message="Secrets and Outhook's own kinds cannot be watched",fieldPath=".kind"
type KubernetesSource struct {
	// apiVersion is that of the objects, such as apps/v1.
	// +kubebuilder:validation:MaxLength=320
	// +kubebuilder:validation:Pattern=`^([a-z0-9.-]+/)?[a-z0-9]+$`
	// +required
	APIVersion string `json:"apiVersion"`

	// kind is a namespaced kind that the WebhookConfig lists in watchableKinds, such as Deployment.
	// +required
	Kind Kind `json:"kind"`

	// selector limits the events to objects that have these labels, before or after the change.
	// +optional
	Selector *metav1.LabelSelector `json:"selector,omitempty"`

	// filter is a CEL expression over type, object and oldObject, which is null for a created object.
	// +kubebuilder:validation:MaxLength=4096
	// +optional
	Filter string `json:"filter,omitempty"`
}

// Kind is the name of a Kubernetes kind.
//
// +kubebuilder:validation:MaxLength=63
// +kubebuilder:validation:Pattern=`^[A-Z][A-Za-z0-9]*$`
type Kind string

// TypeSource says where a message has its event type.
// +kubebuilder:validation:Enum=Message;Header;Subject
type TypeSource string

// StartPosition says where a new consumer starts.
// +kubebuilder:validation:Enum=Earliest;Latest
type StartPosition string

// The values of TypeSource and StartPosition.
const (
	TypeFromMessage TypeSource    = "Message"
	TypeFromHeader  TypeSource    = "Header"
	TypeFromSubject TypeSource    = "Subject"
	StartEarliest   StartPosition = "Earliest"
	StartLatest     StartPosition = "Latest"
)

// Messages says how a broker's messages are read.
//
// +kubebuilder:validation:XValidation:rule="has(self.typeHeader) == (has(self.typeFrom) && self.typeFrom == 'Header')",message="typeHeader goes with typeFrom: Header"
type Messages struct {
	// typeFrom is Message (the default) for a body as the publish API takes it. With Header or Subject
	// the body is the data alone, and the type is the header typeHeader, or the subject or topic.
	// +optional
	TypeFrom TypeSource `json:"typeFrom,omitempty"`

	// typeHeader is the header that holds the type.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=128
	// +optional
	TypeHeader string `json:"typeHeader,omitempty"`

	// tenantHeader is the header that holds the tenant of an event that names none itself. Default: Outhook-Tenant.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=128
	// +optional
	TenantHeader string `json:"tenantHeader,omitempty"`

	// channelsHeader is the same for its channels, which are joined by commas. Default: Outhook-Channels.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=128
	// +optional
	ChannelsHeader string `json:"channelsHeader,omitempty"`

	// startFrom is Earliest (the default) or Latest. It matters only while the broker knows no
	// position for the consumer or group.
	// +optional
	StartFrom StartPosition `json:"startFrom,omitempty"`
}

// NATSName is the name of a stream or a consumer.
//
// +kubebuilder:validation:MaxLength=255
// +kubebuilder:validation:Pattern=`^[A-Za-z0-9_=-]+$`
type NATSName string

// NATSSource reads a stream through a durable pull consumer, which it creates or updates.
type NATSSource struct {
	NATSConnection `json:",inline"`
	Messages       `json:",inline"`

	// stream must exist.
	// +required
	Stream NATSName `json:"stream"`

	// consumer is the durable's name. Default: outhook_<namespace>_<name>.
	// +optional
	Consumer NATSName `json:"consumer,omitempty"`

	// subjects limits the messages to these subjects, which may have wildcards. Without it, a consumer that is
	// named here keeps the filter that it has. More than one needs NATS 2.10.
	// +kubebuilder:validation:MaxItems=32
	// +kubebuilder:validation:items:MinLength=1
	// +kubebuilder:validation:items:MaxLength=255
	// +listType=atomic
	// +optional
	Subjects []string `json:"subjects,omitempty"`

	// maxAckPending is the most messages that all replicas hold at once; 1 keeps their order.
	// Default: 256.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=1024
	// +optional
	MaxAckPending int32 `json:"maxAckPending,omitempty"`
}

// KafkaSource reads topics as a consumer group, each partition in order.
type KafkaSource struct {
	KafkaConnection `json:",inline"`
	Messages        `json:",inline"`

	// topics must exist.
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=32
	// +listType=set
	// +required
	Topics []KafkaName `json:"topics"`

	// group is the consumer group. Default: outhook_<namespace>_<name>.
	// +optional
	Group KafkaName `json:"group,omitempty"`
}

// PostgresSource publishes each row of a table, and then deletes it. kubectl outhook outbox sql prints the table.
type PostgresSource struct {
	// urlFrom holds a URL such as postgresql://user:password@host:5432/database.
	// +required
	URLFrom SecretKeyRef `json:"urlFrom"`

	// table is schema.name, or a name in the schema public. It has no quotes, and its case matters.
	// Default: public.webhook_outbox.
	// +kubebuilder:validation:MaxLength=127
	// +kubebuilder:validation:Pattern=`^([A-Za-z0-9_-]{1,63}\.)?[A-Za-z0-9_-]{1,63}$`
	// +optional
	Table string `json:"table,omitempty"`

	// tls requires TLS, and says how the server is checked, in place of the URL's sslmode.
	// +optional
	TLS *TLS `json:"tls,omitempty"`
}

// MaxCheckpointObjects is the most objects that a Checkpoint lists.
const MaxCheckpointObjects = 1000

// A Checkpoint is how far a Kubernetes source has got.
type Checkpoint struct {
	// kind is the kind, with its group, that this is about.
	// +kubebuilder:validation:MaxLength=320
	// +required
	Kind string `json:"kind"`

	// sourceUID is the UID of the source that made the checkpoint. One that was restored has another.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:MaxLength=64
	// +optional
	SourceUID types.UID `json:"sourceUID,omitempty"`

	// resourceVersion is that of the last change that was published.
	// +kubebuilder:validation:MaxLength=64
	// +required
	ResourceVersion string `json:"resourceVersion"`

	// time is when the source was last known to have seen every change.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$`
	// +required
	Time metav1.Time `json:"time"`

	// objects lists up to 1000 selected objects as name/uid, so that their deletion is noticed however
	// long the operator is away.
	// +kubebuilder:validation:MaxItems=1000
	// +kubebuilder:validation:items:MaxLength=320
	// +listType=atomic
	// +optional
	Objects []string `json:"objects,omitempty"`
}

// WebhookSourceStatus is what the operator has observed.
type WebhookSourceStatus struct {
	// observedGeneration is the generation that Ready describes; -1 until the operator has seen one.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// conditions holds Ready, which says that the source is connected, Stalled where only a person can
	// help, Paused while its events cannot be stored, and Gap for 24 hours after it may have missed some.
	// +optional
	Conditions Conditions `json:"conditions,omitempty"`

	// setAside counts the messages, rows and changes that gave no event because they could not be read,
	// checked or filtered.
	// +optional
	SetAside int64 `json:"setAside,omitempty"`

	// lastSetAside says where the latest of them is, and what is wrong with it.
	// +kubebuilder:validation:MaxLength=1024
	// +optional
	LastSetAside string `json:"lastSetAside,omitempty"`

	// checkpoint is how far a Kubernetes source has got.
	// +optional
	Checkpoint *Checkpoint `json:"checkpoint,omitempty"`

	// consumer is what a source knows of its NATS consumer or Kafka group, by which it notices their loss.
	// +optional
	Consumer *ConsumerStatus `json:"consumer,omitempty"`
}

// ConsumerStatus is a NATS consumer or a Kafka group as a source last saw it.
type ConsumerStatus struct {
	// name is stream/consumer for NATS, and the cluster's id/group for Kafka.
	// +kubebuilder:validation:MaxLength=512
	// +required
	Name string `json:"name"`

	// subjects is the NATS consumer's filter. A consumer that is created in its place gets it too.
	// +kubebuilder:validation:MaxItems=1024
	// +kubebuilder:validation:items:MaxLength=4096
	// +listType=atomic
	// +optional
	Subjects []string `json:"subjects,omitempty"`

	// createdAt is when the NATS consumer was created, by its server's clock.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z$`
	// +optional
	CreatedAt *metav1.MicroTime `json:"createdAt,omitempty"`

	// readUntil is a time before which it had no message left. With startFrom: Latest, a consumer that is
	// created in its place starts there.
	// +kubebuilder:validation:Type=string
	// +kubebuilder:validation:Pattern=`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z$`
	// +optional
	ReadUntil *metav1.MicroTime `json:"readUntil,omitempty"`

	// topics are those in which the Kafka group has had a position. If it loses one, that topic is read from its start.
	// +kubebuilder:validation:MaxItems=32
	// +listType=atomic
	// +optional
	Topics []KafkaName `json:"topics,omitempty"`
}

// WebhookSource publishes events from Kubernetes, NATS, Kafka or an outbox table into its own namespace.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:resource:shortName=whsrc,categories=outhook
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Reason",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].reason`
// +kubebuilder:printcolumn:name="Paused",type=string,JSONPath=`.status.conditions[?(@.type=="Paused")].reason`
// +kubebuilder:printcolumn:name="Gap",type=string,JSONPath=`.status.conditions[?(@.type=="Gap")].reason`
// +kubebuilder:printcolumn:name="Set Aside",type=integer,JSONPath=`.status.setAside`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Message",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].message`,priority=1
type WebhookSource struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec says where events come from.
	// +required
	Spec WebhookSourceSpec `json:"spec"`

	// status is what the operator has observed.
	// +kubebuilder:default={"observedGeneration":-1}
	// +optional
	Status WebhookSourceStatus `json:"status,omitzero"`
}

// WebhookSourceList is a list of sources.
//
// +kubebuilder:object:root=true
type WebhookSourceList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []WebhookSource `json:"items"`
}
