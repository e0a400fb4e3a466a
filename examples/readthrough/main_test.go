package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
)

func TestEachKeyIsFetchedOnce(t *testing.T) {
	var fetches atomic.Int64
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		switch r.URL.Path {
		case "/public/a?b":
			fmt.Fprint(w, "page")
		case "/public/broken":
			w.WriteHeader(http.StatusBadGateway)
		default:
			http.NotFound(w, r)
		}
	}))
	t.Cleanup(origin.Close)
	srv, err := newServer(origin.URL+"/public", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var running, clients sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() {
		if err := srv.Run(t.Context()); err != nil {
			t.Error(err)
		}
	})

	expect := func(key, want string) {
		if got, _ := srv.Do(t.Context(), "get", "default", key); got.String() != want {
			t.Errorf("%s is %v, want %s", key, got, want)
		}
	}
	for range 20 {
		clients.Go(func() {
			expect("a?b", `"page"`)
			expect("missing", "(nil)")
			expect("../private", "(nil)")
		})
	}
	clients.Wait()
	expect("broken", "(error) ERR the loader of 'default' failed: the origin answered 502 Bad Gateway")
	if n := fetches.Load(); n != 3 {
		t.Errorf("%d fetches, want 3", n)
	}
}
