// Minimal is a lock service: a server with three commands of its own, and none of
// the cache commands. Any Redis client can call it.
//
//	> acquire deploy 30000     a fencing token, or nil if the lock is held
//	> renew deploy 1 30000     1 if that token still holds the lock
//	> release deploy 1
//
// Tokens only grow, so a resource can refuse a holder whose lock has lapsed. They
// begin anew with the process, unless the persist plugin is added.
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/connection"
	"github.com/respmux/respmux/handlers/server"
	"github.com/respmux/respmux/router"
)

func main() {
	listen := flag.String("listen", "127.0.0.1:6380", "address to serve on")
	flag.Parse()
	srv, err := respmux.New(newRouter(), respmux.ListenRedis(*listen))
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

func newRouter() *router.Router {
	r := router.New()
	r.Install(connection.Plugin(), server.Plugin()) // the handshake of stock clients
	router.AddType(r, "term", func(word []byte) (int64, error) {
		if ms, err := router.ParseInt(word); err == nil && ms > 0 && ms <= 86_400_000 {
			return ms, nil
		}
		return 0, errors.New("the term must be from 1 to 86400000 milliseconds")
	})
	locks := r.Sub("", router.Writes())
	locks.Handle("acquire :lock :ms<term>", acquire, router.Summary("Take a lock, and return its token."))
	locks.Handle("renew :lock :token :ms<term>", renew, router.Summary("Keep a lock for longer."))
	locks.Handle("release :lock :token", release, router.Summary("Give up a lock."))
	return r
}

func key(c *router.Context) []byte { return append([]byte("lock:"), c.Bytes("lock")...) }

func deadline(c *router.Context) int64 { return c.Now().UnixMilli() + c.Int("ms") }

func holds(c *router.Context) bool {
	token, held, _ := c.Cache().Get(key(c))
	return held && string(token) == c.String("token")
}

func acquire(c *router.Context) error {
	if c.Cache().Exists(key(c)) {
		return c.ReplyNull()
	}
	token, err := c.Cache().IncrBy([]byte("tokens"), 1)
	if err != nil {
		return err
	}
	if err := c.Cache().SetUntil(key(c), strconv.AppendInt(nil, token, 10), deadline(c)); err != nil {
		return err
	}
	return c.ReplyInt(token)
}

func renew(c *router.Context) error {
	return c.ReplyFlag(holds(c) && c.Cache().ExpireAt(key(c), deadline(c)))
}

func release(c *router.Context) error { return c.ReplyFlag(holds(c) && c.Cache().Delete(key(c))) }
