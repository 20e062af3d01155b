// Package auth finds out who holds a bearer token or an API key, and what they may do.
package auth

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/sync/singleflight"
	authenticationv1 "k8s.io/api/authentication/v1"
	authorizationv1 "k8s.io/api/authorization/v1"
	"k8s.io/utils/lru"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/internal/util/clock"
)

const (
	cacheSize = 4096
	// allowedFor is how long a withdrawn permission or token can still work.
	allowedFor = 30 * time.Second
	refusedFor = 2 * time.Second
	// maxReviews keeps a flood of made-up tokens from becoming a flood on the API server.
	maxReviews    = 16
	reviewTimeout = 10 * time.Second
	maxTokenSize  = 16 << 10
)

// The refusals. Any other error means that the API server could not be asked.
var (
	ErrUnauthenticated = errors.New("not authenticated")
	ErrForbidden       = errors.New("forbidden")
)

// A Permission is a verb on a resource of a namespace, or on a path.
type Permission struct {
	Verb                       string
	Group, Resource, Namespace string
	// Name is that of one object, or empty.
	Name string
	Path string
}

// A Reviewer checks requests, and remembers its verdicts for a short while. The delegating authenticator of k8s.io/apiserver
// bounds neither its cache nor its reviews, and anybody can make tokens up. Its authorizer would add a second cache behind this one.
type Reviewer struct {
	// Keys, if it is set, lets WebhookAPIKeys in too.
	Keys *Keys

	client   client.Writer
	clock    clock.Clock
	audience string

	// Refusals have their own cache, so that they cannot push the working tokens out.
	allowed, refused *lru.Cache
	flights          singleflight.Group
	slots            chan struct{}
}

type question struct {
	token [sha256.Size]byte
	Permission
}

type verdict struct {
	refusal error
	expires time.Time
}

// +kubebuilder:rbac:groups=authentication.k8s.io,resources=tokenreviews,verbs=create
// +kubebuilder:rbac:groups=authorization.k8s.io,resources=subjectaccessreviews,verbs=create

// NewReviewer returns a Reviewer for tokens of an audience. Empty means the API server's own.
func NewReviewer(c client.Writer, clk clock.Clock, audience string) *Reviewer {
	return &Reviewer{
		client: c, clock: clk, audience: audience,
		allowed: lru.New(cacheSize), refused: lru.New(cacheSize), slots: make(chan struct{}, maxReviews),
	}
}

// Check returns nil if the request's bearer token has the permission.
func (r *Reviewer) Check(req *http.Request, permission Permission) error {
	scheme, token, _ := strings.Cut(req.Header.Get("Authorization"), " ")
	if token = strings.TrimSpace(token); !strings.EqualFold(scheme, "Bearer") || token == "" || len(token) > maxTokenSize {
		return fmt.Errorf("%w: the request has no bearer token", ErrUnauthenticated)
	}
	if r.Keys != nil && IsKey(token) {
		return r.checkKey(req.Context(), token, permission)
	}
	return r.ask(req.Context(), question{Digest(token), permission}, allowedFor, func(ctx context.Context) error {
		user, err := r.authenticate(ctx, token)
		if err != nil {
			return err
		}
		return r.authorize(ctx, user, permission)
	})
}

func (r *Reviewer) checkKey(ctx context.Context, key string, permission Permission) error {
	if known := r.Keys.known(permission.Namespace, key); len(known) > 0 {
		return judgeKey(known, permission, r.clock.Now())
	}
	// It may have been made just now. A yes is not remembered, or it would outlast a revocation.
	return r.ask(ctx, question{Digest(key), permission}, 0, func(ctx context.Context) error {
		latest, err := r.Keys.latest(ctx, permission.Namespace, key)
		if err != nil {
			return err
		}
		return judgeKey(latest, permission, r.clock.Now())
	})
}

// CheckUser returns nil if somebody who has been authenticated has the permission.
func (r *Reviewer) CheckUser(ctx context.Context, user authenticationv1.UserInfo, permission Permission) error {
	// No token has a line break.
	digest := sha256.Sum256(fmt.Appendf(nil, "\n%q", []string{user.Username, user.UID, fmt.Sprintf("%q %q", user.Groups, user.Extra)}))
	return r.ask(ctx, question{digest, permission}, allowedFor, func(ctx context.Context) error { return r.authorize(ctx, user, permission) })
}

// ask returns the verdict that it remembers, or else that of a review. remember is how long it keeps a verdict that allows.
func (r *Reviewer) ask(ctx context.Context, q question, remember time.Duration, review func(context.Context) error) error {
	for _, cache := range [...]*lru.Cache{r.allowed, r.refused} {
		if v, found := cache.Get(q); found && r.clock.Now().Before(v.(verdict).expires) {
			return v.(verdict).refusal
		}
	}

	_, err, _ := r.flights.Do(fmt.Sprint(q), func() (any, error) {
		// Others may be waiting for this answer, so it does not end with this request.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), reviewTimeout)
		defer cancel()
		select {
		case r.slots <- struct{}{}:
			defer func() { <-r.slots }()
		case <-ctx.Done():
			return nil, fmt.Errorf("waiting to review the token: %w", ctx.Err())
		}
		err := review(ctx)
		switch {
		case err == nil && remember > 0:
			r.allowed.Add(q, verdict{expires: r.clock.Now().Add(remember)})
		case errors.Is(err, ErrUnauthenticated), errors.Is(err, ErrForbidden):
			r.refused.Add(q, verdict{refusal: err, expires: r.clock.Now().Add(refusedFor)})
		}
		return nil, err
	})
	return err
}

func (r *Reviewer) authenticate(ctx context.Context, token string) (authenticationv1.UserInfo, error) {
	review := &authenticationv1.TokenReview{Spec: authenticationv1.TokenReviewSpec{Token: token}}
	if r.audience != "" {
		review.Spec.Audiences = []string{r.audience}
	}
	if err := r.client.Create(ctx, review); err != nil {
		return authenticationv1.UserInfo{}, fmt.Errorf("reviewing the token: %w", err)
	}
	// An authenticator that knows no audiences accepts any token, and then returns none.
	switch status := review.Status; {
	case status.Authenticated && (r.audience == "" || slices.Contains(status.Audiences, r.audience)):
		return status.User, nil
	case r.audience != "" && (status.Authenticated || namesOtherAudience(token, r.audience)):
		return status.User, fmt.Errorf("%w: the token is not for audience %q: make it with kubectl create token NAME --audience %[2]s", ErrUnauthenticated, r.audience)
	default:
		return status.User, fmt.Errorf("%w: the token is not valid or has expired", ErrUnauthenticated)
	}
}

// namesOtherAudience believes what a token says of itself, which is good enough to word a refusal.
func namesOtherAudience(token, audience string) bool {
	var claims jwt.RegisteredClaims
	_, _, err := jwt.NewParser().ParseUnverified(token, &claims)
	return err == nil && strings.HasPrefix(claims.Subject, "system:serviceaccount:") && !slices.Contains(claims.Audience, audience)
}

func (r *Reviewer) authorize(ctx context.Context, user authenticationv1.UserInfo, p Permission) error {
	review := &authorizationv1.SubjectAccessReview{Spec: authorizationv1.SubjectAccessReviewSpec{
		User: user.Username, UID: user.UID, Groups: user.Groups, Extra: map[string]authorizationv1.ExtraValue{},
	}}
	for key, values := range user.Extra {
		review.Spec.Extra[key] = authorizationv1.ExtraValue(values)
	}
	what := p.Path
	if p.Path != "" {
		review.Spec.NonResourceAttributes = &authorizationv1.NonResourceAttributes{Verb: p.Verb, Path: p.Path}
	} else {
		review.Spec.ResourceAttributes = &authorizationv1.ResourceAttributes{Verb: p.Verb, Group: p.Group, Resource: p.Resource, Namespace: p.Namespace, Name: p.Name}
		what = fmt.Sprintf("%s in namespace %q", p.Resource, p.Namespace)
	}
	if err := r.client.Create(ctx, review); err != nil {
		return fmt.Errorf("reviewing access: %w", err)
	}
	if !review.Status.Allowed {
		return fmt.Errorf("%w: %s may not %s %s", ErrForbidden, user.Username, p.Verb, what)
	}
	return nil
}

// Status returns the HTTP status for an error of Check.
func Status(err error) int {
	switch {
	case errors.Is(err, ErrUnauthenticated):
		return http.StatusUnauthorized
	case errors.Is(err, ErrForbidden):
		return http.StatusForbidden
	default:
		return http.StatusServiceUnavailable
	}
}

// Protect serves next only to those who may get the request's path.
func (r *Reviewer) Protect(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if err := r.Check(req, Permission{Verb: "get", Path: req.URL.Path}); err != nil {
			http.Error(w, err.Error(), Status(err))
			return
		}
		next.ServeHTTP(w, req)
	})
}

// Digest returns what a token is remembered by.
func Digest(token string) [sha256.Size]byte { return sha256.Sum256([]byte(token)) }
