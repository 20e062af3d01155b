package v1alpha1

// The keys of an OAuth2 Secret.
const (
	ClientIDKey     = "client-id"
	ClientSecretKey = "client-secret"
)

// HTTPURL is an http or https URL, as a browser's address bar takes it.
//
// +kubebuilder:validation:MaxLength=2048
// +kubebuilder:validation:XValidation:rule="self.trim().matches('(?i)^(https?://[^[:space:]#:/?]|[^[:space:]/:?#@]+[.][^[:space:]/:?#@]+(:[0-9]+)?([/?#]|$))')",message="must be a URL such as https://example.com/hook"
// +kubebuilder:validation:XValidation:rule="!self.trim().matches('^([^/]*//)?[^/?#]*:(0+|[0-9]{6,}|[7-9][0-9]{4}|6[6-9][0-9]{3}|65[6-9][0-9]{2}|655[4-9][0-9]|6553[6-9])([/?#]|$)')",message="must have a port from 1 to 65535"
type HTTPURL string

// ProxyURL is the address of an http, https or socks5 proxy, without credentials.
//
// +kubebuilder:validation:MaxLength=2048
// +kubebuilder:validation:XValidation:rule="size(self) == 0 || self.matches('^(https?|socks5)://[^[:space:]#:/?@][^[:space:]#/?@]*/?$') && isURL(self)",message="must be http://, https:// or socks5:// and a host, without credentials: keep those in a Secret"
type ProxyURL string

// Header is a header that is added to every request.
//
// +kubebuilder:validation:XValidation:rule="has(self.value) != has(self.valueFrom)",message="set exactly one of value and valueFrom"
type Header struct {
	// name is the header's name. Content-Type and User-Agent replace the defaults.
	// +required
	Name HeaderName `json:"name"`

	// value is fixed text.
	// +optional
	Value *HeaderValue `json:"value,omitempty"`

	// valueFrom takes the text from a Secret.
	// +optional
	ValueFrom *SecretKeyRef `json:"valueFrom,omitempty"`
}

// OAuth2 gets a bearer token with the client credentials grant.
type OAuth2 struct {
	// tokenURL is the token endpoint. It is reached with the subscription's transport settings.
	// +kubebuilder:validation:XValidation:rule="self.matches('^https?://[^[:space:]#:/?][^[:space:]#]*$') && isURL(self)",message="must be an absolute URL such as https://example.com/token, without spaces or a #fragment"
	// +kubebuilder:validation:XValidation:rule="!self.matches('^[^/]*//[^/?]*@')",message="must not hold credentials: keep those in a Secret"
	// +required
	TokenURL HTTPURL `json:"tokenURL"`

	// secretRef names a Secret with the keys client-id and client-secret.
	// +required
	SecretRef SecretRef `json:"secretRef"`

	// scopes are asked for with the token.
	// +kubebuilder:validation:MaxItems=32
	// +kubebuilder:validation:items:MaxLength=256
	// +listType=atomic
	// +optional
	Scopes []string `json:"scopes,omitempty"`

	// parameters are added to the request for a token, such as audience or resource.
	// +kubebuilder:validation:MaxProperties=16
	// +kubebuilder:validation:XValidation:rule="!('client_id' in self || 'client_secret' in self || 'grant_type' in self || 'scope' in self)",message="client_id, client_secret, grant_type and scope are set by Outhook"
	// +optional
	Parameters map[string]OAuth2Parameter `json:"parameters,omitempty"`
}

// OAuth2Parameter is the value of a parameter in the request for a token.
//
// +kubebuilder:validation:MaxLength=2048
type OAuth2Parameter string

// Success says which answers mean that the receiver has the event.
type Success struct {
	// statusCodes count as success besides 2xx. A redirect is still never followed.
	// +kubebuilder:validation:MaxItems=16
	// +kubebuilder:validation:items:Minimum=200
	// +kubebuilder:validation:items:Maximum=599
	// +listType=set
	// +optional
	StatusCodes []int32 `json:"statusCodes,omitempty"`

	// when is a CEL expression over status, headers (by lower-case name) and body (its first 64 KiB, as
	// text). It judges each answer whose status counts as success, and false makes the attempt a failure.
	// +kubebuilder:validation:MaxLength=4096
	// +optional
	When string `json:"when,omitempty"`
}

// TLS says whom a connection trusts, and who it says it is.
//
// +kubebuilder:validation:XValidation:rule="!has(self.caFrom) || !self.?insecureSkipVerify.orValue(false)",message="caFrom has no effect with insecureSkipVerify"
type TLS struct {
	// caFrom holds PEM certificates that are trusted besides the system's.
	// +optional
	CAFrom *SecretKeyRef `json:"caFrom,omitempty"`

	// clientCertFrom names a Secret whose tls.crt and tls.key are the client certificate.
	// +optional
	ClientCertFrom *SecretRef `json:"clientCertFrom,omitempty"`

	// insecureSkipVerify accepts any certificate, so that anybody on the way can read the requests.
	// +optional
	InsecureSkipVerify bool `json:"insecureSkipVerify,omitempty"`
}

// Transport says how a receiver is reached.
//
// +kubebuilder:validation:XValidation:rule="!has(self.proxyURL) || !has(self.proxyURLFrom)",message="set at most one of proxyURL and proxyURLFrom"
type Transport struct {
	// allowHTTP permits http:// URLs. The administrator must also allow their host or address range.
	// +optional
	AllowHTTP bool `json:"allowHTTP,omitempty"`

	TLS `json:",inline"`

	// proxyURL is an http, https or socks5 proxy for the requests.
	// +optional
	ProxyURL ProxyURL `json:"proxyURL,omitempty"`

	// proxyURLFrom takes the proxy's URL from a Secret, where it may hold user and password.
	// +optional
	ProxyURLFrom *SecretKeyRef `json:"proxyURLFrom,omitempty"`
}
