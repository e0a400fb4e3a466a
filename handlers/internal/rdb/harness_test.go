package rdb

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// notes is a custom type, which refuses to decode "bad" and to encode "panic".
var notes = &cache.ValueType[string]{
	Name: "note",
	Size: func(s string) int { return len(s) },
	Encode: func(dst []byte, s string) []byte {
		if s == "panic" {
			panic("cannot encode")
		}
		return append(dst, s...)
	},
	Decode: func(data []byte) (string, error) {
		if string(data) == "bad" {
			return "", errors.New("a bad note")
		}
		return string(data), nil
	},
	Apply: func(_ string, patch []byte) (string, error) { return string(patch), nil },
}

// storeFaulty stores a note by a patch, since routertest would refuse to set it.
func storeFaulty(c *cache.Cache, key []byte, note string) error {
	return errors.Join(notes.Set(c, key, ""), notes.Patch(c, key, []byte(note)))
}

// A server has the test's goroutine for its consumer.
type server struct {
	*routertest.Server
	t      testing.TB
	groups *groups.Registry
}

func newServer(t testing.TB) server {
	r := router.New()
	r.AddValueType(notes)
	return serve(t, r)
}

func serve(t testing.TB, r *router.Router) server {
	s := routertest.New(t, r)
	return server{s, t, s.Host().Groups()}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func source(data []byte) *bufio.Reader { return bufio.NewReader(bytes.NewReader(data)) }

func words(texts ...string) (all [][]byte) {
	for _, text := range texts {
		all = append(all, []byte(text))
	}
	return all
}

func (s server) cache(group string) *cache.Cache { return must(s.groups.Find(group)).Cache() }

func (s server) save() []byte {
	var out bytes.Buffer
	check(saveAtOnce(s.Host(), &out, SaveOptions{}))
	return out.Bytes()
}

func (s server) dump(it cache.Item) []byte {
	payload := must(Dump(s.Host(), it, "", nil))
	defer payload.Close()
	return must(io.ReadAll(payload.Reader()))
}

func restore(c *cache.Cache, key string, payload []byte) error {
	return Restoration{Cache: c, Key: []byte(key)}.From(payload)
}

// await runs the consumer until done.
func (s server) await(what string, done func() bool) {
	s.t.Helper()
	testenv.Await(s.t, what, func() bool { s.Advance(0); return done() })
}

// load runs Load beside the consumer.
func (s server) load(ctx context.Context, from *bufio.Reader, options Options) (summary Summary, err error) {
	var done bool
	go func() {
		summary, err = Load(ctx, s.Host(), from, options)
		s.Host().Post(func() { done = true })
	}()
	s.await("the load", func() bool { return done })
	return summary, err
}

// contents describes every key, by database and name.
func (s server) contents() map[string]string {
	all := map[string]string{}
	for _, g := range s.groups.All() {
		g.Cache().Scan(0, math.MaxInt, func(it cache.Item) bool {
			all[fmt.Sprintf("%d/%s", g.Index(), it.Key)] = describe(it)
			return true
		})
	}
	return all
}

func (s server) settings() (all []Group) {
	for _, g := range s.groups.All() {
		all = append(all, Group{g.Name(), g.Settings()})
	}
	return all
}

func describe(it cache.Item) string {
	var parts []string
	for words := slices.Collect(it.Words()); len(words) > 0; words = words[1:] {
		part := string(words[0])
		if it.Type == cache.TypeHash {
			part, words = part+"="+string(words[1]), words[1:]
		}
		parts = append(parts, part)
	}
	for member, score := range it.Scored() {
		parts = append(parts, scored(string(member), score))
	}
	return description(string(it.Type), parts, it.ExpiresAt)
}

func scored(member string, score float64) string {
	return member + "=" + strconv.FormatFloat(score, 'g', -1, 64)
}

func description(typ string, parts []string, expiresAt int64) string {
	if typ != "list" {
		slices.Sort(parts)
	}
	text := typ + " " + strings.Join(parts, ",")
	if expiresAt > 0 {
		text += fmt.Sprint(" until ", expiresAt)
	}
	return text
}

func wantSame(t testing.TB, got, want map[string]string) {
	t.Helper()
	all := maps.Clone(got)
	maps.Copy(all, want)
	for key := range all {
		if got[key] != want[key] {
			t.Fatalf("%q is %.200q, want %.200q", key, got[key], want[key])
		}
	}
}

func wantError(t testing.TB, err, cause error, text string) {
	t.Helper()
	if err == nil || cause != nil && !errors.Is(err, cause) || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want %v with %q", err, cause, text)
	}
}

// saveAtOnce writes a whole snapshot before it returns.
func saveAtOnce(h *router.Host, w io.Writer, options SaveOptions) error {
	s, err := begin(h, w, options, func(error) {})
	if err != nil {
		return err
	}
	return s.Finish()
}
