package endpoint

import (
	"cmp"
	"net/http"
	"strings"

	"k8s.io/utils/ptr"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/internal/util/version"
	"github.com/outhook/outhook/pkg/webhook"
)

// presets are data for Render. The CRD's rules list their header names too.
var presets = map[v1alpha1.Preset]Format{
	v1alpha1.PresetStandardWebhooks: {
		Scheme: webhook.StandardWebhooks(),
		envelope: []field{
			{name: "id", from: v1alpha1.FromEventID},
			{name: "type", from: v1alpha1.FromEventType},
			{name: "timestamp", from: v1alpha1.FromEventTime},
			{name: "data", from: v1alpha1.FromData},
		},
	},
	v1alpha1.PresetCloudEvents: {Scheme: webhook.StandardWebhooks(), cloudEvent: true},
	v1alpha1.PresetGitHub:      {Scheme: webhook.GitHub(), headers: []field{{name: "X-GitHub-Event", from: v1alpha1.FromEventType}}},
	v1alpha1.PresetStripe:      {Scheme: webhook.Stripe()},
	v1alpha1.PresetSvix: {
		Scheme: webhook.StandardWebhooks(),
		copies: map[string]string{"Webhook-Id": "Svix-Id", "Webhook-Timestamp": "Svix-Timestamp", "Webhook-Signature": "Svix-Signature"},
	},
}

// NewFormat returns the format that a subscription describes, as yet without anything from a Secret. It fails
// only if the transform does not compile.
func NewFormat(spec v1alpha1.Format) (f Format, err error) {
	if f = presets[cmp.Or(spec.Preset, v1alpha1.PresetStandardWebhooks)]; spec.Preset == v1alpha1.PresetCustom {
		f = custom(spec)
	} else if spec.Body == v1alpha1.BodyData || spec.Transform != "" {
		f.envelope, f.cloudEvent = nil, false
	}

	contentType := "application/json"
	if f.cloudEvent {
		contentType = "application/cloudevents+json"
	}
	contentType = cmp.Or(spec.ContentType, contentType)
	f.Header, f.encoding = http.Header{"Content-Type": {contentType}, "User-Agent": {"Outhook/" + version.String()}}, encodingOf(contentType)

	// These are spelt as their specifications have them.
	f.spelling = map[string]string{}
	f.Spell("traceparent", "tracestate")
	switch f.Scheme {
	case webhook.StandardWebhooks():
		f.Spell("webhook-id", "webhook-timestamp", "webhook-signature")
	case webhook.GitHub():
		f.Spell("X-GitHub-Delivery")
	default:
		f.Spell(f.Scheme.Header)
	}
	for _, header := range f.headers {
		f.Spell(header.name)
	}

	for _, name := range f.copies {
		f.Spell(strings.ToLower(name))
	}

	if spec.Transform != "" {
		f.transform, err = expression.CompileTransform(spec.Transform)
	}
	return f, err
}

func custom(spec v1alpha1.Format) (f Format) {
	for _, member := range spec.Envelope {
		f.envelope = append(f.envelope, field{name: member.Name, text: ptr.Deref(member.Value, ""), from: member.From})
	}
	for _, header := range spec.Headers {
		f.headers = append(f.headers, field{name: string(header.Name), text: string(ptr.Deref(header.Value, "")), from: header.From})
		if header.From == v1alpha1.FromAttemptUnixTime {
			f.Scheme.TimestampHeader = string(header.Name)
		}
	}
	if signature := spec.Signature; signature != nil {
		f.Scheme.Header, f.Scheme.Prefix = string(signature.Header), string(signature.Prefix)
		if signature.Content == v1alpha1.ContentTimestampDotBody {
			f.Scheme.Content = webhook.TimestampDotBody
		}
		if signature.Encoding == v1alpha1.EncodingBase64 {
			f.Scheme.Encoding = webhook.Base64
		}
	}
	return f
}
