package cache

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"
)

func TestAValueOfAnotherTypeGoesFromBlobToObjectToNothing(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{TTL: time.Second})
	p.SetNow(1000)
	key := []byte("k")
	if err := c.SetUntil(key, key, 9000); err != nil {
		t.Fatal(err)
	}
	var log []string
	p.Observe(func(ch *Change) {
		_, words := ch.Effect()
		log = append(log, ch.Event+":"+string(bytes.Join(words, []byte(" "))))
	})

	if _, err := c.write(key, zsetKind); !errors.Is(err, ErrWrongType) {
		t.Fatalf("writing to a string: %v", err)
	}
	e := c.overwrite(key, zsetKind)
	e.clear()
	copy(e.splice(0, 0, 3), "abc")
	e.commit("store", c.effect("ADD").float(1.5).all([][]byte{key, key}))
	lent := e.lend()
	copy(e.splice(1, 1, 2), "XY")
	if string(lent) != "abc" || string(e.blob()) != "aXYc" {
		t.Errorf("lent %q, and now holds %q", lent, e.blob())
	}

	b := new(bag)
	b.members.Init(e.arena())
	b.members.Put(e.blob(), nil)
	e.setObject(b)
	e.commit("grow", nil)
	if it, _ := c.Peek(key); it.Type != TypeZSet || it.Encoding() != "hashtable" || it.ExpiresAt != 2000 {
		t.Errorf("a %s in a %s, until %d", it.Type, it.Encoding(), it.ExpiresAt)
	}
	auditPool(t, p)

	e.commitEmpty("pop", c.effect("POP"))
	finishUpkeep(p)
	if p.Bytes() != 0 || p.arena.Live() != 0 {
		t.Errorf("%d bytes counted and %d live", p.Bytes(), p.arena.Live())
	}
	want := []string{":DEL k", "store:ADD 1.5 k k", "expire:PEXPIREAT k 2000", "grow:", "pop:POP", "del:"}
	if !slices.Equal(log, want) {
		t.Errorf("got %q, want %q", log, want)
	}
}
