package groups_test

import (
	"context"
	"fmt"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

func Example() {
	ctx, r := context.Background(), router.New()
	load := func(_ context.Context, key string) ([]byte, error) { return []byte("page " + key), nil }
	srv, err := respmux.Start(ctx, r, respmux.Group("pages", groups.Settings{MaxBytes: 64 << 20}), respmux.Loader("pages", groups.Loader{Load: load}))
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()
	page, _, _ := srv.Cache("pages").Get(ctx, "home")
	fmt.Printf("%s\n", page)
	// Output:
	// page home
}
