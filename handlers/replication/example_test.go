package replication_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/router"
)

func Example() {
	ctx, r := context.Background(), router.New()
	r.Install(replication.Plugin(replication.Options{}))
	srv, err := respmux.Start(ctx, r)
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()
	for _, line := range []string{"role"} {
		reply, _ := srv.Do(ctx, strings.Fields(line)...)
		fmt.Println(reply)
	}
	// Output:
	// ["master" 0 []]
}
