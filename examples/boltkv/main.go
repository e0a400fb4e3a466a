// Boltkv is a durable key-value server whose data is on disk, in bbolt, and may be larger than
// memory. A write is answered once it has been synced, and all that wait share one transaction.
//
//	go run ./examples/boltkv -file data.db
//	redis-cli -p 6380 set ann 1
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/handlers/connection"
	"github.com/respmux/respmux/router"
)

func main() {
	file := flag.String("file", "data.db", "where to keep the data")
	listen := flag.String("listen", "127.0.0.1:6380", "address to serve Redis clients on")
	flag.Parse()
	if err := serve(*file, *listen); err != nil {
		log.Fatal(err)
	}
}

func serve(file, listen string) error {
	s, err := openStore(file)
	if err != nil {
		return err
	}
	srv, err := respmux.New(newRouter(s), respmux.ListenRedis(listen))
	if err == nil {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		err = srv.Run(ctx)
	}
	return errors.Join(err, s.db.Close())
}

func newRouter(s *store) *router.Router {
	r := router.New()
	r.Install(connection.Plugin(), acl.Plugin(), s)
	// The file has one keyspace, which SELECT would only seem to change.
	r.Guard(func(c *router.Context) error {
		if words := c.Words(); c.Route().Is(router.SelectsGroup) && string(words[len(words)-1]) != "0" {
			return errors.New("DB index is out of range")
		}
		return nil
	})
	return r
}
