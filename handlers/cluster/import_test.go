package cluster

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/handlers/internal/spool"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestAMoveMayPassABudgetButNotExplode(t *testing.T) {
	h := routertest.New(t, router.New()).Host()
	g, err := h.Groups().Add("small", groups.Settings{MaxBytes: 100_000})
	if err != nil {
		t.Fatal(err)
	}
	key, value := []byte("k"), strings.Repeat("x", 3<<20)
	take := func(payload io.Reader) error {
		batch := spool.New(t.TempDir())
		defer batch.Close()
		size, _ := io.Copy(batch, payload) // the batch keeps the error
		return newBatchReader(batch).store(rdb.Restoration{Host: h, Cache: g.Cache(), Key: key}, size)
	}

	redis := testenv.Dial(t, testenv.StartRedis(t).Addr)
	redis.Do("set", "k", value)
	if err := take(strings.NewReader(redis.Do("dump", "k").Text)); !errors.Is(err, cache.ErrOOM) || g.Cache().Exists(key) {
		t.Errorf("a compressed value of 30 times the budget got %v", err)
	}

	source := h.Groups().Default().Cache()
	if err := source.Set(key, []byte(value)); err != nil {
		t.Fatal(err)
	}
	it, _ := source.Peek(key)
	payload, err := rdb.Dump(h, it, t.TempDir(), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer payload.Close()
	err = take(payload.Reader())
	if got, _, _ := g.Cache().Get(key); err != nil || string(got) != value {
		t.Errorf("the same value from a node got %v, and has %d bytes", err, len(got))
	}
}
