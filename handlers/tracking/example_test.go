package tracking_test

import (
	"bufio"
	"context"
	"fmt"
	"net"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/str"
	"github.com/respmux/respmux/handlers/tracking"
	"github.com/respmux/respmux/router"
)

func Example() {
	r := router.New()
	r.Install(tracking.Plugin(), str.Plugin())
	srv, err := respmux.Start(context.Background(), r, respmux.ListenRedis("127.0.0.1:0"))
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()
	conn, err := net.Dial("tcp", srv.Addr(router.RedisDialect).String())
	if err != nil {
		panic(err)
	}
	defer conn.Close()
	fmt.Fprint(conn, "client tracking on bcast prefix user:\nclient trackinginfo\n")
	replies := bufio.NewReader(conn)
	for range 2 {
		reply, _ := router.ReadReply(replies)
		fmt.Println(reply)
	}
	// Output:
	// OK
	// ["flags" ["on" "bcast"] "redirect" 0 "prefixes" ["user:"]]
}
