// Proxy stands in front of a Redis. It refuses FLUSHALL, answers PROXY STATS itself, and passes
// on the rest, each client's over a connection of its own.
//
//	go run ./examples/proxy -backend 127.0.0.1:6379
//	redis-cli -p 6380 set ann 1
package main

import (
	"context"
	"flag"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/router"
)

func main() {
	backend := flag.String("backend", "127.0.0.1:6379", "address of the Redis")
	listen := flag.String("listen", "127.0.0.1:6380", "address to serve Redis clients on")
	flag.Parse()
	// Clients log in to the backend, so the proxy is as protected as that is.
	srv, err := respmux.New(newRouter(*backend), respmux.ListenRedis(*listen), respmux.Unprotected())
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = srv.Run(ctx)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func newRouter(addr string) *router.Router {
	var forwarded int64
	forward := func(c *router.Context) error {
		forwarded++
		return router.State[backend](c.Conn()).forward(c, addr)
	}
	r := router.New()
	r.Sub("", router.Overlaps()).NotFound(forward)
	r.OnDisconnect(func(conn *router.Conn) { router.State[backend](conn).close() })

	// The flag has a client that hangs up stop waiting at the backend too.
	for _, name := range []string{"blpop", "brpop", "brpoplpush", "blmove", "blmpop", "bzpopmin", "bzpopmax", "bzmpop", "xread", "xreadgroup", "wait"} {
		r.Handle(name+" [*args]", forward, router.Flags(router.Blocking))
	}
	// These change the protocol of the replies after them, so they overlap nothing.
	r.Handle("hello [*args]", forward)
	r.Handle("reset", forward)
	// After most of these, the backend would no longer send one reply for each command.
	for _, name := range []string{"flushall", "subscribe", "psubscribe", "ssubscribe", "unsubscribe", "punsubscribe", "sunsubscribe",
		"monitor", "sync", "psync", "replconf", "client reply", "client tracking"} {
		r.Handle(name+" [*args]", func(*router.Context) error { return router.Errorf("ERR", "the proxy does not pass on '%s'", name) })
	}

	r.Handle("proxy stats", func(c *router.Context) error {
		w := c.Reply()
		w.Map(2)
		w.String("clients")
		w.Int(int64(len(c.Host().Conns())))
		w.String("forwarded")
		w.Int(forwarded)
		return nil
	})
	r.Handle("quit", func(c *router.Context) error {
		c.Conn().Close()
		return c.ReplyOK()
	})
	return r
}
