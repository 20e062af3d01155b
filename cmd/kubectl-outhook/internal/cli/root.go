// Package cli holds the commands of kubectl outhook.
package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/go-logr/logr"
	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/cli-runtime/pkg/genericclioptions"
	"k8s.io/cli-runtime/pkg/genericiooptions"
	clientgoscheme "k8s.io/client-go/kubernetes/scheme"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/internal/util/version"
)

// A plugin is what all commands share.
type plugin struct {
	genericiooptions.IOStreams
	flags *genericclioptions.ConfigFlags

	// These are set by connect.
	client    client.WithWatch
	records   *recordStore
	namespace string
}

// Run runs a command line, and returns the exit code.
func Run(ctx context.Context, streams genericiooptions.IOStreams, args []string) int {
	log.SetLogger(logr.Discard())
	p := &plugin{IOStreams: streams, flags: genericclioptions.NewConfigFlags(true)}
	root := &cobra.Command{
		Use:               "kubectl-outhook",
		Short:             "Publish events, and manage webhook subscriptions and their history",
		Version:           version.String(),
		Annotations:       map[string]string{cobra.CommandDisplayNameAnnotation: "kubectl outhook"},
		SilenceUsage:      true,
		SilenceErrors:     true,
		CompletionOptions: cobra.CompletionOptions{HiddenDefaultCmd: true},
	}
	p.flags.AddFlags(root.PersistentFlags())
	root.AddCommand(
		p.publishCommand(), p.createCommand(), p.historyCommand(), p.listenCommand(), p.previewCommand(), p.rotateCommand(),
		p.testCommand(), p.retryCommand(), p.replayCommand(), p.eraseCommand(), p.suspendCommand(), p.resumeCommand(), p.statusCommand(), p.portalCommand(),
		p.apiKeyCommand(), p.databaseCommand(), p.outboxCommand(), p.importCommand(), p.versionCommand(),
	)
	root.SetArgs(args)
	root.SetIn(streams.In)
	root.SetOut(streams.Out)
	root.SetErr(streams.ErrOut)

	err := root.ExecuteContext(ctx)
	if meta.IsNoMatchError(err) {
		err = fmt.Errorf("this cluster does not have Outhook installed: %w", err)
	}
	if err != nil {
		p.notef("error: %s", text.Line(err.Error(), 4096))
		return 1
	}
	return 0
}

func (p *plugin) connect(ctx context.Context) error {
	config, err := p.flags.ToRESTConfig()
	if err != nil {
		return err
	}
	config.QPS = -1
	config.WarningHandler = rest.NewWarningWriter(p.ErrOut, rest.WarningWriterOptions{Deduplicate: true})
	if p.namespace, _, err = p.flags.ToRawKubeConfigLoader().Namespace(); err != nil {
		return err
	}
	scheme := runtime.NewScheme()
	if err := errors.Join(clientgoscheme.AddToScheme(scheme), v1alpha1.AddToScheme(scheme), historyv1alpha1.AddToScheme(scheme)); err != nil {
		return err
	}
	if p.records, err = newRecordStore(ctx, config, scheme, p.namespace); err != nil {
		return err
	}
	p.client, err = client.NewWithWatch(config, client.Options{Scheme: scheme})
	return err
}

// connected adapts a command that needs the cluster.
func (p *plugin) connected(run func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if err := p.connect(cmd.Context()); err != nil {
			return err
		}
		return run(cmd.Context(), args)
	}
}

func (p *plugin) key(name string) client.ObjectKey {
	return client.ObjectKey{Namespace: p.namespace, Name: name}
}

func (p *plugin) subscription(ctx context.Context, name string) (*v1alpha1.WebhookSubscription, error) {
	var sub v1alpha1.WebhookSubscription
	return &sub, p.client.Get(ctx, p.key(name), &sub)
}

// printf writes a line of a command's result.
func (p *plugin) printf(format string, args ...any) { fmt.Fprintf(p.Out, format+"\n", args...) }

// notef writes a line that is no part of the result.
func (p *plugin) notef(format string, args ...any) { fmt.Fprintf(p.ErrOut, format+"\n", args...) }

// target reads a subscription and its Secrets as the operator does.
func (p *plugin) target(ctx context.Context, name string) (*v1alpha1.WebhookSubscription, *subscription.Target, error) {
	sub, err := p.subscription(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	cfg := config.BuiltIn()
	// Where deliveries are stored does not change a request.
	cfg.HasDatabase = true
	resolver := subscription.Resolver{
		Client: p.client, Config: func(context.Context) *config.Config { return &cfg }, Pool: egress.NewPool(), Clock: clock.Real{},
	}
	target, err := resolver.Resolve(ctx, sub, resolver.Config(ctx))
	return sub, target, err
}
