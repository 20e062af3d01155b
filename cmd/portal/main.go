// Command portal serves Outhook's management API, and the web pages for customers. With the argument import, it moves an earlier
// release's customers into the database.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"

	"k8s.io/client-go/rest"
	"k8s.io/klog/v2"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"

	"github.com/outhook/outhook/internal/portal"
	"github.com/outhook/outhook/internal/portal/move"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "portal:", err)
		os.Exit(1)
	}
}

func run() error {
	args := os.Args[1:]
	var work func(context.Context, *rest.Config) error
	if len(args) > 0 && args[0] == "import" {
		args, work = args[1:], importing(flag.CommandLine)
	} else {
		options := portal.NewOptions(flag.CommandLine)
		work = func(ctx context.Context, restConfig *rest.Config) error { return portal.Run(ctx, restConfig, options) }
	}
	var logging zap.Options
	logging.BindFlags(flag.CommandLine)
	_ = flag.CommandLine.Parse(args) // It exits after an error.
	if flag.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q: a switch takes its value as --flag=false", flag.Arg(0))
	}
	logger := zap.New(zap.UseFlagOptions(&logging))
	ctrl.SetLogger(logger)
	klog.SetLogger(logger)

	restConfig, err := ctrl.GetConfig()
	if err != nil {
		return err
	}
	return work(ctrl.SetupSignalHandler(), restConfig)
}

func importing(fs *flag.FlagSet) func(context.Context, *rest.Config) error {
	var storage portal.Storage
	storage.BindFlags(fs)
	m := move.Import{Out: os.Stdout}
	fs.StringVar(&m.Namespace, "namespace", "", "The `namespace` whose customers are moved.")
	fs.BoolVar(&m.DryRun, "dry-run", false, "Only list what would be moved.")
	return func(ctx context.Context, restConfig *rest.Config) error {
		if m.Namespace == "" {
			return errors.New("import needs --namespace")
		}
		return storage.Import(ctx, restConfig, m)
	}
}
