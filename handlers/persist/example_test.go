package persist_test

import (
	"context"
	"fmt"
	"os"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/router"
)

func Example() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	for range 2 {
		ctx, r := context.Background(), router.New()
		r.Install(persist.Plugin(persist.Options{Dir: dir}))
		srv, err := respmux.Start(ctx, r)
		if err != nil {
			panic(err)
		}
		starts, err := srv.Cache("default").IncrBy(ctx, "starts", 1)
		fmt.Println(starts, err, srv.Close())
	}
	// Output:
	// 1 <nil> <nil>
	// 2 <nil> <nil>
}
