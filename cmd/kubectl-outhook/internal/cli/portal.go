package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	appsv1 "k8s.io/api/apps/v1"
	authenticationv1 "k8s.io/api/authentication/v1"
	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/internal/util/text"
)

// A linkRequest is the flags of the command portal.
type linkRequest struct {
	portalURL, serviceAccount, expires string
	readOnly                           bool
}

func (p *plugin) portalCommand() *cobra.Command {
	var r linkRequest
	cmd := &cobra.Command{
		Use:   "portal TENANT",
		Short: "Print a link to a tenant's pages in the portal",
		Long: `Print a link to a tenant's pages in the portal. Whoever has the link can act as that customer until it expires.

It asks the portal as your application would: with a short-lived token of a ServiceAccount, which you must be
allowed to create. Your own credentials never leave for the portal.`,
		Args: cobra.ExactArgs(1),
		RunE: p.connected(func(ctx context.Context, args []string) error {
			link, err := p.portalLink(ctx, args[0], r)
			if err == nil {
				p.printf("%s", text.Line(link, 8192))
			}
			return err
		}),
	}
	cmd.Flags().BoolVar(&r.readOnly, "read-only", false, "Let the link change nothing, and show no keys.")
	cmd.Flags().StringVar(&r.expires, "expires", "1h", "How long the link works, from 1m to 7d.")
	cmd.Flags().StringVar(&r.portalURL, "url", "", "Where you reach the portal. (default $OUTHOOK_PORTAL_URL, or the --public-url of its Deployment)")
	cmd.Flags().StringVar(&r.serviceAccount, "service-account", "", "The ServiceAccount to ask as. (default one of this namespace that is bound to outhook-editor)")
	return cmd
}

func (p *plugin) portalLink(ctx context.Context, tenant string, r linkRequest) (link string, err error) {
	life, err := v1alpha1.ParseDuration(r.expires)
	if err != nil || life.Value() < time.Minute || life.Value() > 7*24*time.Hour {
		return "", fmt.Errorf("--expires is %q, and must be from 1m to 7d", r.expires)
	}
	portalURL, err := p.portalURL(ctx, r.portalURL)
	if err != nil {
		return "", fmt.Errorf("pass --url, since the portal's is not known: %w", err)
	}
	if r.serviceAccount == "" {
		if r.serviceAccount, err = p.editorAccount(ctx); err != nil {
			return "", fmt.Errorf("pass --service-account, since none was found: %w", err)
		}
	}
	key := &authenticationv1.TokenRequest{Spec: authenticationv1.TokenRequestSpec{Audiences: []string{server.Audience}, ExpirationSeconds: new(int64(600))}}
	account := &corev1.ServiceAccount{ObjectMeta: metav1.ObjectMeta{Namespace: p.namespace, Name: r.serviceAccount}}
	if err := p.client.SubResource("token").Create(ctx, account, key); err != nil {
		return "", fmt.Errorf("making a token for the ServiceAccount %q: %w", r.serviceAccount, err)
	}

	serverURL := portalURL + "/namespaces/" + p.namespace
	token, err := askForToken(ctx, serverURL+"/api/v1/auth/app-portal-access/"+url.PathEscape(tenant), key.Status.Token,
		fmt.Appendf(nil, `{"readOnly":%t,"expiry":%d}`, r.readOnly, life.Value()/time.Second))
	if err != nil {
		return "", fmt.Errorf("asking for a link to the tenant %q in the namespace %s: %w", tenant, p.namespace, err)
	}
	// The portal's own link has its public URL, which may not be the one that works here.
	return serverURL + "/portal/#token=" + token, nil
}

func askForToken(ctx context.Context, address, apiKey string, body []byte) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(body))
	if err != nil {
		return "", err
	}
	req.Header = http.Header{"Authorization": {"Bearer " + apiKey}, "Content-Type": {"application/json"}}
	resp, err := (&http.Client{Timeout: 30 * time.Second}).Do(req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	var answer struct{ Token, Detail string }
	switch err := json.NewDecoder(io.LimitReader(resp.Body, 64<<10)).Decode(&answer); {
	case err != nil || answer.Token+answer.Detail == "":
		return "", fmt.Errorf("%s answered with status %d, and not as the portal does", req.URL.Host, resp.StatusCode)
	case resp.StatusCode == http.StatusNotFound:
		return "", fmt.Errorf("%s; kubectl get webhookendpoints shows the ids of those that have endpoints", answer.Detail)
	case resp.StatusCode != http.StatusOK:
		return "", errors.New(answer.Detail)
	}
	return answer.Token, nil
}

// portalURL returns where the portal is reached. given is the value of a flag.
func (p *plugin) portalURL(ctx context.Context, given string) (_ string, err error) {
	address := cmp.Or(given, os.Getenv("OUTHOOK_PORTAL_URL"))
	if address == "" {
		address, err = p.publicURL(ctx)
	}
	return strings.TrimRight(address, "/"), err
}

// publicURL reads it from the portal's Deployment. An API key is sent there, so one that somebody else has made must not count.
func (p *plugin) publicURL(ctx context.Context) (string, error) {
	namespace := "outhook-system"
	var binding rbacv1.ClusterRoleBinding
	if err := p.client.Get(ctx, client.ObjectKey{Name: "outhook-portal-reviews"}, &binding); err == nil && len(binding.Subjects) > 0 {
		namespace = binding.Subjects[0].Namespace
	}
	var deployment appsv1.Deployment
	if err := p.client.Get(ctx, client.ObjectKey{Namespace: namespace, Name: "outhook-portal"}, &deployment); apierrors.IsNotFound(err) {
		return "", errors.New("the portal is not installed in this cluster")
	} else if err != nil {
		return "", err
	}
	var found string
	for _, arg := range deployment.Spec.Template.Spec.Containers[0].Args {
		if value, is := strings.CutPrefix(arg, "--public-url="); is {
			found = value
		}
	}
	if found == "" || strings.HasSuffix(found, ".svc:8080") {
		return "", fmt.Errorf("it has no --public-url; to reach it at http://localhost:8080: kubectl port-forward -n %s service/outhook-portal 8080", namespace)
	}
	return found, nil
}

func (p *plugin) editorAccount(ctx context.Context) (string, error) {
	var bindings rbacv1.RoleBindingList
	if err := p.client.List(ctx, &bindings, client.InNamespace(p.namespace)); err != nil {
		return "", err
	}
	for _, binding := range bindings.Items {
		for _, subject := range binding.Subjects {
			if binding.RoleRef.Name == "outhook-editor" && subject.Kind == rbacv1.ServiceAccountKind && cmp.Or(subject.Namespace, p.namespace) == p.namespace {
				return subject.Name, nil
			}
		}
	}
	return "", fmt.Errorf("no ServiceAccount of the namespace %s is bound to outhook-editor", p.namespace)
}
