package cli

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"go.uber.org/zap"

	"github.com/respmux/respmux"
)

// A runningServer is one that a signal asks to stop.
type runningServer struct {
	*respmux.Server
	log *zap.Logger
}

// untilSignalled returns a context that SIGINT or SIGTERM ends, unless the server
// refuses to stop. A second signal while it is stopping ends the process.
func (p *program) untilSignalled() context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		for first := range signals {
			refused := make(chan struct{})
			go func() {
				if p.shutDown(ctx, first) {
					cancel(fmt.Errorf("stopped by a signal (%v)", first))
				} else {
					close(refused)
				}
			}()
			select {
			case <-refused:
			case <-signals:
				fmt.Fprintf(p.err, "%s: stopped at once by a second signal\n", p.name)
				os.Exit(exitFailed)
			}
		}
	}()
	return ctx
}

// shutDown reports whether the program may end.
func (p *program) shutDown(ctx context.Context, cause os.Signal) bool {
	srv := p.running.Load()
	if srv == nil {
		return true
	}
	srv.log.Info("shutting down on a signal", zap.Stringer("signal", cause))
	if err := srv.Shutdown(ctx); err != nil {
		srv.log.Warn("still serving; to stop, send the signal again, or SHUTDOWN FORCE", zap.Error(err))
		return false
	}
	return true
}
