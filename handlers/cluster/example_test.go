package cluster_test

import (
	"context"
	"fmt"
	"log"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/cluster"
	"github.com/respmux/respmux/router"
)

// Without etcd, a node has every slot, and refuses what a larger cluster would.
func Example() {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(cluster.Plugin(cluster.Options{}))
	srv, err := respmux.Start(context.Background(), r, respmux.ListenRedis("127.0.0.1:0"))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = srv.Shutdown(context.Background()) }()

	fmt.Println(srv.Do(context.Background(), "mset", "default", "{ann}name", "Ann", "{ann}city", "Oslo"))
	_, err = srv.Do(context.Background(), "mget", "default", "{ann}name", "{bob}name")
	fmt.Println(err)
	// Output:
	// OK <nil>
	// CROSSSLOT Keys in request don't hash to the same slot
}
