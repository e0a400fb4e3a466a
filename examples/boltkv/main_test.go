package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func start(t *testing.T, path string) *routertest.Client {
	s, err := openStore(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.db.Close() })
	return routertest.New(t, newRouter(s)).Connect(router.RedisDialect)
}

func TestABackupHasWhatWasAcknowledged(t *testing.T) {
	c, large := start(t, filepath.Join(t.TempDir(), "data.db")), strings.Repeat("x", 3<<20)
	c.Expect(`set "" ""`, "OK")
	c.Expect("set gone 1", "OK")
	c.Expect("del gone none", "1")
	c.Expect("select 1", "(error) ERR DB index is out of range")
	c.Expect("set "+strings.Repeat("k", 40_000)+" v", "(error) ERR a key is at most ...")
	c.Do("set", "large", large)

	path := filepath.Join(t.TempDir(), "copy.db")
	if err := os.WriteFile(path, []byte(c.Do("backup").Text), 0o600); err != nil {
		t.Fatal(err)
	}
	c = start(t, path)
	c.Expect(`get ""`, `""`)
	c.Expect("get gone", "(nil)")
	if c.Do("get", "large").Text != large {
		t.Error("the large value differs")
	}
}
