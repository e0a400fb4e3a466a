package zset_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/zset"
	"github.com/respmux/respmux/router"
)

func Example() {
	ctx, r := context.Background(), router.New()
	r.Install(zset.Plugin())
	srv, err := respmux.Start(ctx, r)
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()
	for _, line := range []string{"zadd default scores 9 ann 7 bob", "zrange default scores 0 -1"} {
		reply, _ := srv.Do(ctx, strings.Fields(line)...)
		fmt.Println(reply)
	}
	// Output:
	// 2
	// ["bob" "ann"]
}
