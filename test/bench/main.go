// Command bench measures the real manager on a real control plane, each case against a baseline of
// the same run. Arguments pick cases by name. It reads /proc, so it needs Linux.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"

	"github.com/go-logr/logr"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/test/cluster"
)

type benchCase struct {
	name string
	run  func(*bench)
}

// The cases that fill etcd come last.
var cases = []benchCase{
	{"failures", (*bench).failuresOnly},
	{"nats", (*bench).natsToHTTP},
	{"recorded", (*bench).recorded},
	{"latency", (*bench).latency},
	{"hanging", (*bench).hanging},
	{"list", (*bench).longList},
	{"fan-out", (*bench).fanOut},
	{"fifo", (*bench).fifoLine},
	{"backlog", (*bench).backlog},
	{"tenants", (*bench).manyTenants},
	{"subscriptions", (*bench).manySubscriptions},
	{"memory", (*bench).memory},
	{"history", (*bench).largeHistory},
	{"database", (*bench).database},
	{"outbox", (*bench).outboxToHTTP},
	{"portal", (*bench).throughPortal},
	{"customers", (*bench).manyCustomers},
	{"database-dead", (*bench).databaseDeadNeighbours},
	{"database-outage", (*bench).databaseOutage},
	{"database-large", (*bench).databaseLarge},
}

func main() {
	log.SetLogger(logr.Discard())
	flag.Parse()
	if role := helpers[flag.Arg(0)]; role != nil {
		role(flag.Args()[1:])
		return
	}
	if err := run(flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(names []string) (err error) {
	for _, name := range names {
		if !slices.ContainsFunc(cases, func(c benchCase) bool { return c.name == name }) {
			return fmt.Errorf("there is no case %q", name)
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	c, err := cluster.StartInstalled(ctx, cluster.Durable)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Stop()) }()

	fmt.Printf("%d cores, %s, %d publishers, events of 1 KB\n", runtime.NumCPU(), runtime.Version(), publishers)
	for _, benchCase := range cases {
		if len(names) == 0 || slices.Contains(names, benchCase.name) {
			fmt.Printf("\n== %s\n", benchCase.name)
			if err := runCase(ctx, c, benchCase); err != nil {
				return fmt.Errorf("%s: %w", benchCase.name, err)
			}
		}
	}
	return nil
}

// A failure ends a case from anywhere inside it.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func runCase(ctx context.Context, c *cluster.Cluster, benchCase benchCase) (err error) {
	b := &bench{Cluster: c, ctx: ctx, receiver: newReceiver()}
	defer func() {
		for _, cleanUp := range slices.Backward(b.cleanUps) {
			cleanUp()
		}
		b.receiver.Close()
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	benchCase.run(b)
	return nil
}
