package respmux_test

import (
	"sync"
	"testing"

	"github.com/panjf2000/gnet/v2/pkg/logging"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/router"
)

func TestAProgramKeepsItsOwnLoggerForGnet(t *testing.T) {
	defer logging.SetDefaultLoggerAndFlusher(logging.GetDefaultLogger(), logging.GetDefaultFlusher())
	core, logged := observer.New(zap.DebugLevel)
	logging.SetDefaultLoggerAndFlusher(zap.New(core).Sugar(), nil)
	serve := func() {
		srv, err := respmux.Start(t.Context(), router.New(), respmux.Listen("127.0.0.1:0"), respmux.Reactors(2))
		if err == nil {
			err = srv.Close()
		}
		if err != nil {
			t.Error(err)
		}
	}
	serve()
	if logged.Len() > 0 {
		t.Errorf("the program's logger got the server's lines: %v", logged.All())
	}
	var servers sync.WaitGroup
	for range 4 {
		servers.Go(serve)
	}
	servers.Wait()
	logging.Infof("the program's own")
	if logged.FilterMessage("the program's own").Len() != 1 {
		t.Error("the program's logger has been replaced")
	}
}
