package set_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/set"
	"github.com/respmux/respmux/router"
)

func Example() {
	ctx, r := context.Background(), router.New()
	r.Install(set.Plugin())
	srv, err := respmux.Start(ctx, r)
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()
	for _, line := range []string{"sadd default a 1 2", "sadd default b 2 3", "sinter default a b"} {
		reply, _ := srv.Do(ctx, strings.Fields(line)...)
		fmt.Println(reply)
	}
	// Output:
	// 2
	// 2
	// (set) ["2"]
}
