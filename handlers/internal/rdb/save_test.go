package rdb

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
)

// A gate is a writer that takes nothing until it is opened.
type gate struct {
	opened chan struct{}
	bytes.Buffer
}

func (g *gate) Write(p []byte) (int, error) {
	<-g.opened
	return g.Buffer.Write(p)
}

// An outcome collects what Start reports.
type outcome []error

func (o *outcome) note(err error) { *o = append(*o, err) }
func (o *outcome) known() bool    { return len(*o) > 0 }

func randomWord(r *rand.Rand) []byte {
	switch r.IntN(8) {
	case 0, 1:
		return strconv.AppendInt(nil, int64(r.Uint64())>>r.IntN(64), 10)
	case 2:
		return words("", "-0", "007", "+1", "\x00\xff", "-128", "128", "32768", "-2147483648", "2147483648")[r.IntN(10)]
	case 3:
		return bytes.Repeat([]byte{byte(r.IntN(256))}, r.IntN(1<<r.IntN(12)))
	}
	return fmt.Appendf(nil, "w%d", r.IntN(5000))
}

// mutate makes one random write. Those that meet the wrong type do nothing.
func (s server) mutate(r *rand.Rand, custom bool) {
	all := s.groups.All()
	c, key := all[r.IntN(len(all))].Cache(), fmt.Appendf(nil, "k%d", r.IntN(1500))
	many := make([][]byte, 2+2*r.IntN(8))
	if r.IntN(300) == 0 {
		many = make([][]byte, 6*batchWork)
	}
	var members []cache.Scored
	for i := range many {
		many[i] = randomWord(r)
		members = append(members, cache.Scored{Member: many[i], Score: []float64{r.NormFloat64(), 7, math.Inf(-1)}[r.IntN(3)]})
	}
	switch r.IntN(9) {
	case 0:
		check(c.Set(key, many[0]))
	case 1:
		if l, err := c.List(key); err == nil {
			must(l.Push(cache.Left, many...))
		}
	case 2:
		if set, err := c.Members(key); err == nil {
			must(set.Add(many...))
		}
	case 3:
		if h, err := c.Hash(key); err == nil {
			must(h.Set(many...))
		}
	case 4:
		if z, err := c.SortedSet(key); err == nil {
			_, _, err = z.Add(0, members...)
			check(err)
		}
	case 5:
		if custom {
			_ = notes.Set(c, key, string(many[0]))
		}
	case 6:
		c.ExpireAt(key, c.Pool().Now()+1e9+r.Int64N(1e9))
	case 7:
		c.Delete(key)
	case 8:
		_ = c.Rename(key, many[0])
	}
	c.Pool().Settle()
}

// fill stores strings of a KiB, enough of which make a snapshot wait for its writer.
func fill(c *cache.Cache, keys int) {
	for i := range keys {
		check(c.Set(fmt.Appendf(nil, "fill%d", i), bytes.Repeat([]byte{byte(i)}, 1024)))
		c.Pool().Settle()
	}
}

func TestSnapshotIsOfTheMomentItStarted(t *testing.T) {
	for seed := range uint64(3) {
		s, r := newServer(t), rand.New(rand.NewPCG(seed, 0))
		a := must(s.groups.Add("a", groups.Settings{MaxBytes: 1 << 40, MaxKeys: 1e6, Policy: "lfu", TTL: time.Hour, Priority: groups.High}))
		b := must(s.groups.Add(`b"é<`, groups.Settings{Index: 5, Priority: groups.Low}))
		must(s.groups.Add("other", groups.Settings{Index: math.MaxInt32}))
		for range 5000 {
			s.mutate(r, true)
		}
		must(s.groups.Add("empty", groups.Settings{}))
		fill(s.cache("default"), 5000)
		check(a.Cache().Set([]byte("long"), bytes.Repeat([]byte("xyz"), 100_000)))
		want, wantGroups := s.contents(), s.settings()

		var result outcome
		out := &gate{opened: make(chan struct{})}
		saving := must(Start(s.Host(), out, SaveOptions{Aux: map[string]string{"repl-offset": "42"}}, result.note))
		upheavals := []func(){
			func() { check(a.Cache().Swap(s.cache("default"))) },
			func() { check(setIndex(a, 77)) },
			func() { check(b.Drop()); must(s.groups.Add("new", groups.Settings{Index: 5})) },
			s.cache("other").Clear,
		}
		for _, i := range r.Perm(len(upheavals)) {
			for range 500 {
				s.mutate(r, true)
			}
			upheavals[i]()
			s.Advance(0)
		}
		if keys, _ := saving.Progress(); keys >= int64(len(want)) {
			t.Fatal("the walk did not wait for the writer")
		}
		close(out.opened)
		s.await("the snapshot", func() bool { s.mutate(r, true); return result.known() })
		if _, size := saving.Progress(); len(result) != 1 || result[0] != nil || size != int64(out.Len()) {
			t.Fatalf("done got %v; %d bytes counted and %d written", result, size, out.Len())
		}

		loaded := newServer(t)
		summary := must(loaded.load(t.Context(), source(out.Bytes()), Options{}))
		wantSame(t, loaded.contents(), want)
		if !slices.Equal(loaded.settings(), wantGroups) {
			t.Errorf("the groups are %v, want %v", loaded.settings(), wantGroups)
		}
		if summary.Keys != int64(len(want)) || summary.Aux["repl-offset"] != "42" || summary.Custom["note"] == 0 || !summary.Checksummed {
			t.Errorf("the summary of %d keys is %+v", len(want), summary)
		}
	}
}

// stuck starts a snapshot whose writer takes nothing until the test ends.
func stuck(t *testing.T, options SaveOptions) (server, *Saving, *outcome) {
	s, result, out := newServer(t), new(outcome), &gate{opened: make(chan struct{})}
	t.Cleanup(func() { close(out.opened) })
	fill(s.cache("default"), 20_000)
	saving := must(Start(s.Host(), out, options, result.note))
	s.Advance(0)
	return s, saving, result
}

func TestOneSnapshotAtATimeUntilCanceled(t *testing.T) {
	s, saving, result := stuck(t, SaveOptions{})
	wantError(t, saveAtOnce(s.Host(), io.Discard, SaveOptions{}), ErrBusy, "")
	saving.Cancel()
	saving.Cancel()
	s.Advance(0)
	if len(*result) != 1 || !errors.Is((*result)[0], ErrCanceled) {
		t.Errorf("done got %v", *result)
	}
	check(saveAtOnce(s.Host(), io.Discard, SaveOptions{}))
}

func TestBacklogIsCapped(t *testing.T) {
	s, _, result := stuck(t, SaveOptions{MaxBacklog: 12 << 20})
	fill(s.cache("default"), 20_000)
	s.await("the failure", result.known)
	wantError(t, (*result)[0], ErrBacklog, "12582912 bytes")
	check(saveAtOnce(s.Host(), io.Discard, SaveOptions{}))
}

func TestOneLargeValueIsNoBacklog(t *testing.T) {
	s, result, out := newServer(t), new(outcome), &gate{opened: make(chan struct{})}
	check(s.cache("default").Set([]byte("large"), make([]byte, 8<<20)))
	saving := must(Start(s.Host(), out, SaveOptions{MaxBacklog: 1 << 20}, result.note))
	s.cache("default").Delete([]byte("large"))
	close(out.opened)
	check(saving.Finish())
	if summary := must(Check(t.Context(), source(out.Bytes()), Options{})); summary.Keys != 1 || len(*result) != 1 {
		t.Errorf("%d keys were saved, and done got %v", summary.Keys, *result)
	}
}

// A disk fails once it has taken so many bytes.
type disk struct{ room int }

var errFull = errors.New("the disk is full")

func (d *disk) Write(p []byte) (int, error) {
	d.room -= len(p)
	if d.room < 0 {
		return 0, errFull
	}
	return len(p), nil
}

func TestWritersErrorIsReported(t *testing.T) {
	s := newServer(t)
	fill(s.cache("default"), 5000)
	size := len(s.save())
	for _, room := range []int{0, size / 2, size - 1} {
		wantError(t, saveAtOnce(s.Host(), &disk{room}, SaveOptions{}), errFull, "")
		var result outcome
		must(Start(s.Host(), &disk{room}, SaveOptions{}, result.note))
		s.await("the failure", result.known)
		wantError(t, result[0], errFull, "")
	}
}

func TestPanicOfEncodeFailsOnlyTheSnapshot(t *testing.T) {
	s, result := newServer(t), new(outcome)
	check(storeFaulty(s.cache("default"), []byte("n"), "panic"))
	wantError(t, saveAtOnce(s.Host(), io.Discard, SaveOptions{}), nil, `"n", of type note, panicked`)
	must(Start(s.Host(), io.Discard, SaveOptions{}, result.note))
	s.cache("default").Delete([]byte("n"))
	s.await("the failure", result.known)
	wantError(t, (*result)[0], nil, "panicked")
}
