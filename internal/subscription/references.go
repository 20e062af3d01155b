package subscription

import (
	"github.com/outhook/outhook/api/v1alpha1"
)

// SecretNames lists the Secrets that a subscription refers to.
func SecretNames(sub *v1alpha1.WebhookSubscription) []string {
	names := kindOf(&sub.Spec).secretNames()
	for _, header := range sub.Spec.Headers {
		names = append(names, namesIn(header.ValueFrom)...)
	}
	for _, member := range sub.Spec.Format.Envelope {
		names = append(names, namesIn(member.ValueFrom)...)
	}
	if signing := sub.Spec.Signing; signing != nil {
		names = append(names, string(signing.SecretRef.Name))
	}
	return names
}

func namesIn(refs ...*v1alpha1.SecretKeyRef) (names []string) {
	for _, ref := range refs {
		if ref != nil {
			names = append(names, string(ref.Name))
		}
	}
	return names
}
