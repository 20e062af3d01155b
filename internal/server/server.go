package server

import (
	"context"
	"crypto/tls"
	"errors"
	stdlog "log"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"
	"golang.org/x/sync/errgroup"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/certwatcher"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/internal/store"
)

// readTimeout is how long a request's header and body may take to arrive.
const readTimeout = 10 * time.Second

// A Server serves a handler, over TLS if it has a certificate.
type Server struct {
	listener     net.Listener
	certificates *certwatcher.CertWatcher
	tls          *tls.Config
	leaving      atomic.Bool
	connections  atomic.Int64
}

// Listen binds an address. If certDir is set, its tls.crt and tls.key are read now and whenever they change.
func Listen(address, certDir string) (s *Server, err error) {
	s = &Server{}
	if certDir != "" {
		if s.certificates, err = certwatcher.New(filepath.Join(certDir, "tls.crt"), filepath.Join(certDir, "tls.key")); err != nil {
			return nil, err
		}
		s.tls = &tls.Config{GetCertificate: s.certificates.GetCertificate}
	}
	s.listener, err = net.Listen("tcp", address)
	return s, err
}

// ListenTLS binds an address for a caller that has its own certificate.
func ListenTLS(address string, config *tls.Config) (*Server, error) {
	listener, err := net.Listen("tcp", address)
	return &Server{listener: listener, tls: config}, err
}

// Close frees the address of a Server that may never have served.
func (s *Server) Close() { _ = s.listener.Close() }

// Leave keeps serving, but has each answer tell its client to reconnect, and so to find another replica. It
// returns when no client is connected, or after limit. It closes no connection itself, because a request
// may already be on its way over one that looks idle.
func (s *Server) Leave(limit time.Duration) {
	s.leaving.Store(true)
	_ = wait.PollUntilContextTimeout(context.Background(), 20*time.Millisecond, limit, true, func(context.Context) (bool, error) {
		return s.connections.Load() == 0, nil
	})
}

func (s *Server) countConnection(_ net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.connections.Add(+1)
	case http.StateClosed, http.StateHijacked:
		s.connections.Add(-1)
	}
}

// Serve serves until ctx ends, and then finishes the requests that it has.
func (s *Server) Serve(ctx context.Context, handler http.Handler) error {
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			if s.leaving.Load() {
				// Over HTTP/2 this becomes a GOAWAY.
				w.Header().Set("Connection", "close")
			}
			handler.ServeHTTP(w, req)
		}),
		ConnState:      s.countConnection,
		ReadTimeout:    readTimeout,
		WriteTimeout:   readTimeout + 2*store.AcceptTimeout,
		IdleTimeout:    2 * time.Minute,
		MaxHeaderBytes: 64 << 10,
		BaseContext:    func(net.Listener) context.Context { return context.WithoutCancel(ctx) },
		ErrorLog:       debugLog(ctx),
	}
	group, ctx := errgroup.WithContext(ctx)
	serve := func() error { return server.Serve(s.listener) }
	server.TLSConfig = s.tls
	if s.tls != nil {
		serve = func() error { return server.ServeTLS(s.listener, "", "") }
	}
	if s.certificates != nil {
		group.Go(func() error { return s.certificates.Start(ctx) })
	}
	group.Go(func() error {
		if err := serve(); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
	group.Go(func() error {
		<-ctx.Done()
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), store.AcceptTimeout)
		defer cancel()
		return server.Shutdown(grace)
	})
	return group.Wait()
}

// debugLog keeps the failed handshakes of port scanners out of the usual log.
func debugLog(ctx context.Context) *stdlog.Logger {
	return slog.NewLogLogger(logr.ToSlogHandler(log.FromContext(ctx).V(1)), slog.LevelInfo)
}
