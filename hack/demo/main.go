// Command demo shows Outhook on a local control plane, and stays up for the user's own kubectl.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/go-logr/logr"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/test/cluster"
	"github.com/outhook/outhook/test/postgres"
)

var (
	withDatabase = flag.Bool("database", false, "keep events in a PostgreSQL of the demo's own, and show the portal")
	screenshots  = flag.String("screenshots", "", "picture the portal's pages in this `folder`, and stop")
)

// toured says that the tour has ended, so that what fails from now on is the cleaning up.
var toured bool

func main() {
	flag.Parse()
	log.SetLogger(logr.Discard())
	// A closed terminal or pipe must clean up too.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	// Whatever Ctrl-C cuts short during the tour fails, which is no news.
	if err := run(ctx); err != nil && (ctx.Err() == nil || toured) {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) (err error) {
	fmt.Println("Starting etcd and kube-apiserver, and applying config/default.")
	c, err := cluster.StartInstalled(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Stop()) }()

	flags, t := []string{"--leader-elect"}, &tour{Cluster: c}
	if *withDatabase || *screenshots != "" {
		fmt.Println("Starting PostgreSQL, and applying config/database.")
		urlFile, stop, startErr := startDatabase(ctx, c)
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, stop()) }()
		t.urlFile, flags = urlFile, slices.Concat(flags, c.DatabaseFlags(urlFile), []string{cluster.EncryptionKeyFlag(urlFile)})
	}

	receiver, err := startReceiver()
	if err != nil {
		return err
	}
	defer receiver.Close()

	logs, err := os.Create(filepath.Join(c.Dir, "manager.log"))
	if err != nil {
		return err
	}
	defer logs.Close()
	fmt.Println("Starting the operator under its own ServiceAccount. It logs to", logs.Name())
	// The tour applies its source in one go, so there is no sync to wait for.
	manager, err := c.StartManager(ctx, logs, append(flags, "--source-settle-time=1s")...)
	if err != nil {
		output, _ := os.ReadFile(logs.Name())
		return fmt.Errorf("%w\n%s", err, output)
	}
	defer func() { err = errors.Join(err, manager.Stop(syscall.SIGTERM)) }()

	var portalExited <-chan struct{}
	if t.urlFile != "" {
		fmt.Println("Applying config/portal, and starting the portal under its own ServiceAccount. It logs there too.")
		portal, startErr := c.StartPortal(ctx, logs, manager.PublishAddress, t.urlFile, "--brand-dir="+c.Path("hack/demo/brand"))
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, portal.Stop(syscall.SIGTERM)) }()
		t.portalURL, portalExited = portal.URL, portal.Exited()
	}

	t.receiver, t.publishAddress = receiver, manager.PublishAddress
	if err := t.run(ctx); err != nil {
		return err
	}
	if *screenshots != "" {
		_, err := cluster.Output(c.Command(ctx, "node", c.Path("test/browser/screenshots.js"), t.link, *screenshots), "")
		return err
	}
	toured = true
	select {
	case <-ctx.Done():
		fmt.Println("\nStopping.")
		return nil
	case <-manager.Exited():
		return errors.New("the operator exited")
	case <-portalExited:
		return errors.New("the portal exited")
	}
}

func startDatabase(ctx context.Context, c *cluster.Cluster) (urlFile string, stop func() error, err error) {
	server, err := postgres.Start(ctx)
	if err != nil {
		return "", nil, err
	}
	db, err := server.NewDatabase(ctx)
	if err != nil {
		return "", nil, errors.Join(err, server.Stop())
	}
	stop = func() error { return errors.Join(db.Drop(context.WithoutCancel(ctx)), server.Stop()) }
	if err := c.InstallDatabase(ctx); err != nil {
		return "", nil, errors.Join(err, stop())
	}
	return db.File, stop, nil
}
