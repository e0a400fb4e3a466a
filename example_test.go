package respmux_test

import (
	"context"
	"fmt"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/router"
)

func Example() {
	ctx, r := context.Background(), router.New()
	r.Install(handlers.Standard()...)
	srv, err := respmux.Start(ctx, r, respmux.Group("users", groups.Settings{MaxBytes: 64 << 20}))
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()

	users := srv.Cache("users")
	name, _ := users.GetOrLoad(ctx, "7", time.Minute, func(context.Context) ([]byte, error) { return []byte("ann"), nil })
	visits, _ := users.IncrBy(ctx, "visits", 2)
	reply, _ := srv.Do(ctx, "get", "users", "visits")
	same, _ := reply.AsInt()
	fmt.Println(string(name), visits, same)
	// Output:
	// ann 2 2
}
