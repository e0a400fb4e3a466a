package args_test

import (
	"context"
	"fmt"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

func Example() {
	ctx, r := context.Background(), router.New()
	router.AddType(r, "positive", args.AtLeast(1, "the count must be positive"))
	r.Handle("double :n<positive>", func(c *router.Context) error { return c.ReplyInt(2 * c.Int("n")) })
	srv, err := respmux.Start(ctx, r)
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()
	fmt.Println(srv.Do(ctx, "double", "21"))
	// Output:
	// 42 <nil>
}
