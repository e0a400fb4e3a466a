package pubsub_test

import (
	"strings"
	"testing"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/transport"
)

func TestOneMessageToManyStaysWithinTheTotalLimit(t *testing.T) {
	const subscribers, size, total = 80, 60 << 10, 1 << 20 // a longer message would be held once
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Handle("buffered", func(c *router.Context) error {
		sum := 0
		for _, conn := range c.Host().Conns() {
			sum += conn.Stats().PendingOut
		}
		return c.ReplyInt(int64(sum))
	})
	addr := testenv.Serve(t, r, respmux.Limits(transport.Limits{Total: total})).RedisAddr
	var clients []*testenv.Client
	for range subscribers {
		clients = append(clients, testenv.Dial(t, addr))
		clients[len(clients)-1].Do("subscribe", "news")
	}
	publisher, message := testenv.Dial(t, addr), strings.Repeat("x", size)
	publisher.Expect("multi", "OK")
	publisher.Do("buffered") // which does not yield, so no socket is served until the end
	publisher.Do("publish", "news", message)
	publisher.Do("buffered")
	if buffered := publisher.Do("exec").Elems[2].Int; buffered > total+size {
		t.Errorf("%d bytes were buffered, with a limit of %d", buffered, total)
	}

	// Nobody misses the message and stays connected.
	served := 0
	for _, c := range clients {
		switch reply, err := c.Read(); {
		case err != nil:
		case reply.Err() == nil && reply.Elems[2].Text == message:
			served++
		case !strings.HasPrefix(reply.Text, "ERR clients together have more than the limit"):
			t.Errorf("a subscriber got %.100s", reply)
		}
	}
	if served == 0 {
		t.Error("no subscriber got the message")
	}
	publisher.Expect("ping", "PONG")
}
