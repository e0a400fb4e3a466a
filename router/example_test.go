package router_test

import (
	"context"
	"fmt"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

func Example() {
	ctx, r := context.Background(), router.New()
	r.Handle("visit :group :page<key> [by :n<int>]", func(c *router.Context) error {
		total, err := c.Cache().IncrBy(c.Bytes("page"), c.IntOr("n", 1))
		if err != nil {
			return err
		}
		return c.ReplyInt(total)
	}, router.Writes())
	srv, err := respmux.Start(ctx, r)
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()
	fmt.Println(srv.Do(ctx, "visit", "default", "home", "by", "2"))
	// Output:
	// 2 <nil>
}

func ExampleRouter_OnRemove() {
	ctx, r := context.Background(), router.New()
	r.OnRemove("session:", func(_ *router.Host, removed cache.Removal) {
		fmt.Printf("%s was %s\n", removed.Key, removed.Old.Words[0])
	})
	srv, err := respmux.Start(ctx, r)
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()
	sessions := srv.Cache("default")
	_ = sessions.Set(ctx, "session:1", []byte("ann"), 0)
	_, _ = sessions.Delete(ctx, "session:1")
	// Output: session:1 was ann
}
