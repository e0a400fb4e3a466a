package pubsub_test

import (
	"testing"

	"github.com/respmux/respmux/handlers/pubsub"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestTranscripts(t *testing.T) { standard.Transcripts(t) }

func TestPublishFromAnotherGoroutine(t *testing.T) {
	r := router.New()
	r.Install(pubsub.Plugin())
	s := routertest.New(t, r)
	s.Expect("subscribe news", `["subscribe" "news" 1]`)
	done := make(chan error)
	go func() { done <- pubsub.Publish(s.Host(), "news", "hello") }()
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	if got, _ := s.Receive(); got.String() != `["message" "news" "hello"]` {
		t.Errorf("got %v", got)
	}
	if pubsub.Publish(routertest.New(t, router.New()).Host(), "news", "lost") == nil {
		t.Error("published without the plugin")
	}
}
