package hash_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/hash"
	"github.com/respmux/respmux/router"
)

func Example() {
	ctx, r := context.Background(), router.New()
	r.Install(hash.Plugin())
	srv, err := respmux.Start(ctx, r)
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()
	for _, line := range []string{"hset default ann age 31", "hgetall default ann"} {
		reply, _ := srv.Do(ctx, strings.Fields(line)...)
		fmt.Println(reply)
	}
	// Output:
	// 1
	// {"age": "31"}
}
