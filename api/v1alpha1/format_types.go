package v1alpha1

// Preset names a wire format.
// +kubebuilder:validation:Enum=StandardWebhooks;GitHub;Stripe;CloudEvents;Svix;Custom
type Preset string

// The presets.
const (
	PresetStandardWebhooks Preset = "StandardWebhooks"
	PresetGitHub           Preset = "GitHub"
	PresetStripe           Preset = "Stripe"
	PresetCloudEvents      Preset = "CloudEvents"
	PresetSvix             Preset = "Svix"
	PresetCustom           Preset = "Custom"
)

// Body replaces a preset's body.
// +kubebuilder:validation:Enum=Data
type Body string

// BodyData is the event's data alone, byte for byte.
const BodyData Body = "Data"

// Format says what a request looks like.
//
// +kubebuilder:validation:XValidation:rule="self.?preset.orValue('StandardWebhooks') == 'Custom' || !has(self.envelope) && !has(self.headers) && !has(self.signature)",message="envelope, headers and signature need preset: Custom"
// +kubebuilder:validation:XValidation:rule="!has(self.body) || !has(self.transform) && !has(self.envelope)",message="body cannot be combined with transform or envelope"
// +kubebuilder:validation:XValidation:rule="!has(self.transform) || !has(self.envelope) || self.envelope.exists(m, has(m.from) && m.from == 'Data')",message="with an envelope, a transform needs a member from Data to hold its value"
// +kubebuilder:validation:XValidation:rule="!has(self.contentType) || self.contentType.matches('(?i)^[^;]*[/+]json *(;|$)') || (self.contentType.matches('(?i)^application/x-www-form-urlencoded *(;|$)') ? has(self.transform) || has(self.envelope) : has(self.transform) && !has(self.envelope))",message="a form needs a transform or an envelope, and text needs a transform and no envelope",fieldPath=".contentType"
// +kubebuilder:validation:XValidation:rule="!has(self.signature) || self.signature.?content.orValue('Body') == 'Body' || has(self.headers) && self.headers.exists(h, has(h.from) && h.from == 'AttemptUnixTime')",message="a signature over TimestampDotBody needs a header from AttemptUnixTime"
// +kubebuilder:validation:XValidation:rule="!has(self.signature) || !has(self.headers) || self.headers.all(h, h.name.lowerAscii() != self.signature.header.lowerAscii())",message="a header must not replace the signature header",fieldPath=".headers"
type Format struct {
	// preset is StandardWebhooks (the default), GitHub, Stripe, CloudEvents, Svix or Custom.
	// +optional
	Preset Preset `json:"preset,omitempty"`

	// body is Data to send the event's data alone, byte for byte, under any preset.
	// +optional
	Body Body `json:"body,omitempty"`

	// contentType is the body's media type. With a JSON type, the default, the body is JSON. With
	// application/x-www-form-urlencoded, the transform's map or the envelope is encoded as a form. With any
	// other, the transform's string is the body itself.
	// +kubebuilder:validation:MaxLength=128
	// +kubebuilder:validation:Pattern=`^[A-Za-z0-9.+_-]+/[A-Za-z0-9.+_-]+( *;[ -~]*)?$`
	// +optional
	ContentType string `json:"contentType,omitempty"`

	// transform is a CEL expression over the event whose value becomes the body. With an envelope, it
	// becomes the member from Data.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=4096
	// +optional
	Transform string `json:"transform,omitempty"`

	// envelope lists the members of a Custom body, in order. Without it the body is the data alone.
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=32
	// +kubebuilder:validation:XValidation:rule="self.all(a, self.exists_one(b, a.name == b.name))",message="names must differ"
	// +listType=atomic
	// +optional
	Envelope []EnvelopeMember `json:"envelope,omitempty"`

	// headers lists the headers of a Custom format that describe the event or the attempt.
	// +kubebuilder:validation:MaxItems=16
	// +listType=map
	// +listMapKey=name
	// +optional
	Headers []FormatHeader `json:"headers,omitempty"`

	// signature describes the HMAC-SHA256 signature of a Custom format.
	// +optional
	Signature *Signature `json:"signature,omitempty"`
}

// Source names a value of the event or the attempt.
type Source string

// The sources.
const (
	// FromEventID is the id by which a receiver drops repeats.
	FromEventID Source = "EventID"
	// FromPublishedID is the id as it was published. It differs for an event with a source. In a header it is percent-encoded.
	FromPublishedID Source = "PublishedID"
	// FromEventType is the event's type.
	FromEventType Source = "EventType"
	// FromEventCategory is the type up to its first dot.
	FromEventCategory Source = "EventCategory"
	// FromEventSource is the event's source, or empty. In a header it is percent-encoded.
	FromEventSource Source = "EventSource"
	// FromEventSubject is the same for its subject.
	FromEventSubject Source = "EventSubject"
	// FromEventTime is RFC 3339 in UTC, with its fraction.
	FromEventTime Source = "EventTime"
	// FromDeliveryID is the delivery's name.
	FromDeliveryID Source = "DeliveryID"
	// FromSubscription is the subscription's name.
	FromSubscription Source = "Subscription"
	// FromNamespace is the name of its namespace.
	FromNamespace Source = "Namespace"
	// FromTenant is the event's tenant, or empty.
	FromTenant Source = "Tenant"
	// FromData is the data, or the transform's value. It is only for an envelope.
	FromData Source = "Data"
	// FromAttemptUnixTime is when the attempt started. It is only for a header.
	FromAttemptUnixTime Source = "AttemptUnixTime"
	// FromAttemptNumber counts the attempts from 1. It is only for a header.
	FromAttemptNumber Source = "AttemptNumber"
)

// EnvelopeMember is one member of a JSON body, or one field of a form.
//
// +kubebuilder:validation:XValidation:rule="[has(self.from), has(self.value), has(self.valueFrom)].exists_one(set, set)",message="set exactly one of from, value and valueFrom"
type EnvelopeMember struct {
	// name is the member's name.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=64
	// +required
	Name string `json:"name"`

	// from is where its value comes from. EventCategory is the type up to its first dot, EventTime is
	// RFC 3339 in UTC, and DeliveryID is the name of the WebhookDelivery.
	// +kubebuilder:validation:Enum=EventID;PublishedID;EventType;EventCategory;EventSource;EventSubject;EventTime;DeliveryID;Subscription;Namespace;Tenant;Data
	// +optional
	From Source `json:"from,omitempty"`

	// value is a fixed string.
	// +kubebuilder:validation:MaxLength=1024
	// +optional
	Value *string `json:"value,omitempty"`

	// valueFrom takes the string from a Secret.
	// +optional
	ValueFrom *SecretKeyRef `json:"valueFrom,omitempty"`
}

// FormatHeader is a header that belongs to a Custom format.
//
// +kubebuilder:validation:XValidation:rule="has(self.from) != has(self.value)",message="set exactly one of from and value"
type FormatHeader struct {
	// name is the header's name.
	// +required
	Name HeaderName `json:"name"`

	// from is where its value comes from.
	// +kubebuilder:validation:Enum=EventID;PublishedID;EventType;EventCategory;EventSource;EventSubject;EventTime;DeliveryID;Subscription;Namespace;Tenant;AttemptUnixTime;AttemptNumber
	// +optional
	From Source `json:"from,omitempty"`

	// value is fixed text.
	// +optional
	Value *HeaderValue `json:"value,omitempty"`
}

// SignedContent says what a signature covers.
// +kubebuilder:validation:Enum=Body;TimestampDotBody
type SignedContent string

// SignatureEncoding says how a signature is written.
// +kubebuilder:validation:Enum=Hex;Base64
type SignatureEncoding string

// The values of SignedContent and SignatureEncoding.
const (
	ContentBody             SignedContent     = "Body"
	ContentTimestampDotBody SignedContent     = "TimestampDotBody"
	EncodingHex             SignatureEncoding = "Hex"
	EncodingBase64          SignatureEncoding = "Base64"
)

// Signature describes an HMAC-SHA256 signature.
type Signature struct {
	// header holds the signature.
	// +required
	Header HeaderName `json:"header"`

	// content is Body (the default), or TimestampDotBody: the attempt's Unix time, a dot and the body.
	// +optional
	Content SignedContent `json:"content,omitempty"`

	// prefix stands before the signature, such as "sha256=".
	// +optional
	Prefix HeaderValue `json:"prefix,omitempty"`

	// encoding is Hex (the default) or Base64.
	// +optional
	Encoding SignatureEncoding `json:"encoding,omitempty"`
}

// HeaderName is the name of an HTTP header that a subscription may set.
//
// +kubebuilder:validation:MaxLength=64
// +kubebuilder:validation:Pattern=`^[A-Za-z0-9!#$%&*+.^_|~-]+$`
// +kubebuilder:validation:XValidation:rule="!(self.lowerAscii() in ['host', 'content-length', 'connection', 'keep-alive', 'proxy-authenticate', 'proxy-authorization', 'proxy-connection', 'te', 'trailer', 'transfer-encoding', 'upgrade'])",message="Host, Content-Length and hop-by-hop headers cannot be set"
type HeaderName string

// HeaderValue is text for an HTTP header.
//
// +kubebuilder:validation:MaxLength=4096
// +kubebuilder:validation:XValidation:rule="!self.matches('[[:cntrl:]]')",message="must not hold a line break or another control character"
type HeaderValue string
