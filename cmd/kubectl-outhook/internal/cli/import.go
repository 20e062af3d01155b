package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/time/rate"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/svix"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/internal/util/weburl"
)

// An importRequest is the flags of the command import svix.
type importRequest struct {
	svixURL, tokenFile, portalURL string
	dryRun                        bool
}

func (p *plugin) importCommand() *cobra.Command {
	var r importRequest
	fromSvix := &cobra.Command{
		Use:   "svix --url URL --token-file FILE",
		Short: "Copy a Svix environment to the portal",
		Long: `Copy the event types, applications and endpoints of a Svix environment to the portal, with their ids, keys and headers.
It changes nothing in Svix. Run it again to copy what has changed there since. It ends with a list of what needs a person.

While it runs, it has a WebhookAPIKey in the namespace, which you must be allowed to create.`,
		Args: cobra.NoArgs,
		RunE: p.connected(func(ctx context.Context, _ []string) error { return p.importSvix(ctx, r) }),
	}
	fromSvix.Flags().StringVar(&r.svixURL, "url", "", "The URL of Svix's API, such as https://api.eu.svix.com.")
	fromSvix.Flags().StringVar(&r.tokenFile, "token-file", "", "A file with the environment's API key.")
	fromSvix.Flags().StringVar(&r.portalURL, "portal-url", "", "Where you reach the portal. (default $OUTHOOK_PORTAL_URL, or the --public-url of its Deployment)")
	fromSvix.Flags().BoolVar(&r.dryRun, "dry-run", false, "Only list what would be copied.")
	// These fail only for a flag that does not exist.
	_, _ = fromSvix.MarkFlagRequired("url"), fromSvix.MarkFlagRequired("token-file")
	cmd := &cobra.Command{Use: "import", Short: "Move over from another webhook service"}
	cmd.AddCommand(fromSvix)
	return cmd
}

func (p *plugin) importSvix(ctx context.Context, r importRequest) error {
	from, err := svixClient(r)
	if err != nil {
		return err
	}
	portalURL, err := p.portalURL(ctx, r.portalURL)
	if err != nil {
		return fmt.Errorf("pass --portal-url, since the portal's is not known: %w", err)
	}
	to := &svix.Client{Name: "the portal", URL: portalURL, Token: auth.NewKey(p.namespace)}
	// Only this process knows the key, so an object that a crash leaves behind opens nothing.
	key := &v1alpha1.WebhookAPIKey{
		ObjectMeta: metav1.ObjectMeta{Namespace: p.namespace, GenerateName: "import-svix-"},
		Spec:       v1alpha1.WebhookAPIKeySpec{SHA256: auth.Hash(to.Token), Role: v1alpha1.RoleEditor},
	}
	if err := p.client.Create(ctx, key); err != nil {
		return fmt.Errorf("making an API key for the import: %w", err)
	}
	defer func() { _ = p.client.Delete(context.WithoutCancel(ctx), key) }()

	progress, waiting := rate.Sometimes{Interval: 2 * time.Second}, rate.Sometimes{Interval: 30 * time.Second}
	from.Waiting = func(why error) { waiting.Do(func() { p.notef("Waiting, because %s", text.Line(why.Error(), 512)) }) }
	to.Waiting = from.Waiting
	progress.Do(func() { p.notef("Reading %s", from.URL) })
	m := svix.Import{From: from, To: to, DryRun: r.dryRun, Changed: func(string) {}, Progress: func(so svix.Report) {
		progress.Do(func() { p.notef("So far: %s", found(so)) })
	}}
	if r.dryRun {
		m.Changed = func(what string) { p.printf("would copy %s", text.Line(what, 1024)) }
	}
	report, err := m.Run(ctx)
	return p.endImport(report, r.dryRun, err)
}

func svixClient(r importRequest) (*svix.Client, error) {
	u, err := weburl.Parse(r.svixURL)
	if err != nil || u.User != nil || u.RawQuery != "" {
		return nil, errors.New("--url must be that of Svix's API, such as https://api.eu.svix.com")
	}
	content, err := os.ReadFile(r.tokenFile)
	if err != nil {
		return nil, fmt.Errorf("--token-file: %w", err)
	}
	token, isText := text.FromSecret(content)
	if !isText || token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\'' }) {
		return nil, fmt.Errorf("--token-file: %s must have the API key, and nothing else", r.tokenFile)
	}
	return &svix.Client{Name: "Svix", URL: strings.TrimSuffix(strings.TrimRight(u.String(), "/"), "/api/v1"), Token: token}, nil
}

func found(r svix.Report) string {
	return fmt.Sprintf("event types: %d, applications: %d, endpoints: %d", r.EventTypes, r.Applications, r.Endpoints)
}

func (p *plugin) endImport(report svix.Report, dryRun bool, err error) error {
	if err == nil && dryRun {
		p.printf("Svix has %s. New or changed: %d. Nothing was copied.", found(report), report.Changed)
	} else if err == nil {
		p.printf("Svix has %s. New or changed, and copied: %d.", found(report), report.Changed)
	}
	if len(report.Needs) > 0 {
		p.printf("\nThese need a person:")
	}
	for _, need := range report.Needs {
		p.printf("- %s", text.Line(need, 2048))
	}
	switch {
	case err != nil && report.Changed > 0 && !dryRun:
		return fmt.Errorf("%w; what has been copied stays, so run the command again", err)
	case err == nil && report.NotCopied > 0:
		return fmt.Errorf("%d of these could not be copied", report.NotCopied)
	}
	return err
}
