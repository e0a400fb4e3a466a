package rdb

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

func TestStoredGroupsMeetExistingOnes(t *testing.T) {
	stored := newServer(t)
	for _, g := range []Group{{"a", groups.Settings{Index: 16, MaxBytes: 9e6}}, {"b", groups.Settings{Index: 17, MaxBytes: 1e6}}, {"c", groups.Settings{Index: 3}}} {
		check(must(stored.groups.Add(g.Name, g.Settings)).Cache().Set([]byte("k"), []byte(g.Name)))
	}
	data := stored.save()

	for _, c := range []struct {
		options Options
		want    []string // name, index, budget, keys
	}{
		{Options{}, []string{"default 0 0 0", "c 3 0 1", "a 16 9000000 2", "b 17 1000000 2", "mine 18 0 1"}},
		{Options{Replace: true}, []string{"default 0 0 0", "c 3 0 1", "a 16 9000000 1", "b 17 1000000 1"}},
		{Options{KeepSettings: func(string) bool { return true }}, []string{"default 0 0 0", "c 3 0 1", "a 16 1000000 2", "b 17 9000000 2", "mine 18 0 1"}},
	} {
		s := newServer(t)
		check(s.groups.Pool().SetMaxBytes(11e6))
		s.cache("db3")
		for _, g := range []Group{{"b", groups.Settings{MaxBytes: 9e6}}, {"a", groups.Settings{MaxBytes: 1e6}}, {Name: "mine"}} {
			check(must(s.groups.Add(g.Name, g.Settings)).Cache().Set([]byte("old"), nil))
		}
		must(s.load(t.Context(), source(data), c.options))
		var got []string
		for _, g := range s.groups.All() {
			got = append(got, fmt.Sprint(g.Name(), " ", g.Index(), g.Settings().MaxBytes, g.Cache().Len()))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("with %+v the groups are %q, want %q", c.options, got, c.want)
		}
	}
}

func TestExpiredKeysAreTheCallersChoice(t *testing.T) {
	stored := newServer(t)
	now := stored.groups.Pool().Now()
	long := cache.Value{Type: cache.TypeList, Words: make([][]byte, 3*batchWork), ExpiresAt: now + 10}
	check(stored.cache("default").Store([]byte("brief"), long, ""))
	check(stored.cache("default").SetUntil([]byte("lasting"), nil, now+1e6))
	data := stored.save()

	for drop, want := range map[bool]int{false: 2, true: 1} {
		s := newServer(t)
		s.Advance(time.Second)
		s.groups.Pool().SetMode(cache.Passive)
		summary := must(s.load(t.Context(), source(data), Options{DropExpired: drop}))
		if keys := s.cache("default").Len(); keys != want || summary.Expired != int64(2-want) || s.groups.Pool().Mode() != cache.Passive {
			t.Errorf("with DropExpired %v: %d keys, mode %d, %+v", drop, keys, s.groups.Pool().Mode(), summary)
		}
	}
}

func TestKeyThatGoesDuringItsLoadStaysGone(t *testing.T) {
	stored, s := newServer(t), newServer(t)
	check(stored.cache("default").Store([]byte("long"), cache.Value{Type: cache.TypeString, Words: [][]byte{make([]byte, 2*largeString)}}, ""))
	deleted := false
	must(LoadNow(s.Host(), source(stored.save()), Options{Progress: func(_, _ int64) {
		deleted = deleted || s.cache("default").Delete([]byte("long"))
	}}))
	wantSame(t, s.contents(), nil)
}

func TestCustomTypesAreNamed(t *testing.T) {
	stored, bare := newServer(t), serve(t, router.New())
	check(storeFaulty(stored.cache("default"), []byte("n"), "bad"))
	data := stored.save()

	summary := must(Check(t.Context(), source(data), Options{}))
	check(summary.CheckTypes(stored.Host()))
	wantError(t, summary.CheckTypes(bare.Host()), cache.ErrUnknownType, `"note"`)
	_, err := bare.load(t.Context(), source(data), Options{Skip: func(Skipped) {}})
	wantError(t, err, cache.ErrUnknownType, `the key "n" in database 0: no installed plugin has the value type: "note"`)
	_, err = stored.load(t.Context(), source(data), Options{})
	wantError(t, err, nil, "a bad note")
}

func TestCanceledLoadStoresNoMore(t *testing.T) {
	stored, s := newServer(t), newServer(t)
	fill(stored.cache("default"), 5000)
	ctx, cancel := context.WithCancel(t.Context())
	// The consumer is not running, so the batches are all still queued.
	summary, err := Load(ctx, s.Host(), source(stored.save()), Options{Progress: func(keys, _ int64) {
		if keys > 500 {
			cancel()
		}
	}})
	wantError(t, err, context.Canceled, "")
	s.Advance(0)
	if summary.Keys == 5000 || s.cache("default").Len() != 0 {
		t.Errorf("%d keys were read and %d stored", summary.Keys, s.cache("default").Len())
	}
}
