package connection_test

import (
	"testing"
	"time"

	"github.com/respmux/respmux/handlers/connection"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestTranscripts(t *testing.T) {
	routertest.Transcripts(t, "testdata/*.txt", standard.Router)
}

func alone(t *testing.T, options connection.Options) *routertest.Server {
	r := router.New()
	r.Install(connection.Configure(options), connection.Plugin())
	r.Handle("stream", func(c *router.Context) error {
		c.Conn().DropReplies(1)
		c.Conn().Send([]byte("+raw\r\n"))
		return c.ReplyOK()
	})
	return routertest.New(t, r)
}

func TestLoginWithoutUsers(t *testing.T) {
	s := alone(t, connection.Options{})
	s.Expect("auth default x", "OK")
	s.Expect("hello 3 auth ann x", "(error) WRONGPASS invalid username-password pair or user is disabled.")
	if reply := s.Do("hello", "3", "auth", "default", "x"); reply.Err() != nil {
		t.Error(reply)
	}
}

func TestRawBytesInsteadOfAReply(t *testing.T) {
	s := alone(t, connection.Options{})
	s.Expect("stream", "raw")
	s.Expect("ping", "PONG")
}

func TestAHealthCheckGetsInWhenEveryPlaceIsTaken(t *testing.T) {
	s := alone(t, connection.Options{MaxClients: 1, Timeout: time.Hour})
	admin := s.Connect(router.RedisDialect)
	admin.Expect("auth default x", "OK")
	var crowd []*routertest.Client
	for range 100 {
		c := s.Connect(router.RedisDialect)
		c.Expect("ping", "PONG")
		crowd = append(crowd, c)
	}
	if open := len(s.Host().Conns()); open != 17 || admin.Closed() || !crowd[0].Closed() {
		t.Errorf("%d connections are open, want 17, with the administrator's and without the oldest other", open)
	}
	s.Advance(3 * time.Second)
	s.Close()
	admin.Expect("stream", "raw") // it has inherited the ordinary place
	s.Advance(time.Hour + time.Second)
	if !admin.Closed() {
		t.Error("the idle timeout does not apply")
	}
}
