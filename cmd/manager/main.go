// Command manager is the Outhook operator.
package main

import (
	"flag"
	"fmt"
	"io"
	stdlog "log"
	"os"

	"k8s.io/klog/v2"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"

	"github.com/outhook/outhook/internal/operator"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "manager:", err)
		os.Exit(1)
	}
}

func run() error {
	options := operator.NewOptions(flag.CommandLine)
	var logging zap.Options
	logging.BindFlags(flag.CommandLine)
	flag.Parse()
	if flag.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q: a switch takes its value as --flag=false", flag.Arg(0))
	}

	if err := options.LimitMemory(); err != nil {
		return err
	}

	logger := zap.New(zap.UseFlagOptions(&logging))
	ctrl.SetLogger(logger)
	klog.SetLogger(logger)
	// net/http logs what a receiver sends after its answer, and that can be an echo of a credential.
	stdlog.SetOutput(io.Discard)

	restConfig, err := ctrl.GetConfig()
	if err != nil {
		return err
	}
	ctx := ctrl.SetupSignalHandler()
	stopTracing, err := options.ExportTraces(ctx)
	if err != nil {
		return err
	}
	defer stopTracing()
	return operator.Run(ctx, restConfig, options)
}
