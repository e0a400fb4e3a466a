package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/respmux/respmux/router"
)

const bucket = "data"

// A store is the plugin. Reads join the batch too, so that each sees its client's earlier writes.
type store struct {
	db    *bbolt.DB
	batch router.Batch[*operation]
}

// An operation is one command's part of a transaction.
type operation struct {
	writes bool
	run    func(*bbolt.Bucket) (router.Reply, error)
	reply  router.Reply
}

func openStore(path string) (*store, error) {
	// Growing the map waits for readers, such as a slow client's BACKUP, so it begins large.
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, InitialMmapSize: 16 << 30})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		_, err := tx.CreateBucketIfNotExists([]byte(bucket))
		return err
	})
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &store{db: db}, nil
}

func (s *store) Install(r *router.Router) {
	s.batch.Work = s.transact
	s.batch.Reply = func(c *router.Context, op *operation) error {
		c.Reply().Value(op.reply)
		return nil
	}
	r.Handle("backup", s.backup, router.Flags(router.Admin), router.Summary("Return a copy of the whole file."))
	r = r.Sub("", router.Overlaps())
	r.Handle("get :key<key>", s.get, router.Summary("Return a key's value."))
	r.Handle("set :key<key> :value", s.set, router.Writes(), router.Summary("Store a value."))
	r.Handle("del *keys<key>", s.del, router.Writes(), router.Summary("Delete keys, and count them."))
}

func (s *store) transact(_ context.Context, batch []*operation) error {
	transaction := s.db.View
	if slices.ContainsFunc(batch, func(op *operation) bool { return op.writes }) {
		transaction = s.db.Update
	}
	return transaction(func(tx *bbolt.Tx) (err error) {
		for _, op := range batch {
			if op.reply, err = op.run(tx.Bucket([]byte(bucket))); err != nil {
				return err
			}
		}
		return nil
	})
}

// storedKey copies a key, and gives it a first byte since bbolt has no empty key.
func storedKey(key []byte) []byte { return append([]byte{':'}, key...) }

func (s *store) get(c *router.Context) error {
	key := storedKey(c.Bytes("key"))
	return s.batch.Defer(c, &operation{run: func(b *bbolt.Bucket) (router.Reply, error) {
		if value := b.Get(key); value != nil {
			return router.Reply{Kind: router.KindBulk, Text: string(value)}, nil
		}
		return router.Reply{}, nil
	}})
}

func (s *store) set(c *router.Context) error {
	key, value := storedKey(c.Bytes("key")), bytes.Clone(c.Bytes("value"))
	if len(key) > bbolt.MaxKeySize { // in the transaction, this would fail other clients' commands too
		return fmt.Errorf("a key is at most %d bytes", bbolt.MaxKeySize-1)
	}
	return s.batch.Defer(c, &operation{writes: true, run: func(b *bbolt.Bucket) (router.Reply, error) {
		return router.Reply{Kind: router.KindStatus, Text: "OK"}, b.Put(key, value)
	}})
}

func (s *store) del(c *router.Context) error {
	var keys [][]byte
	for _, key := range c.List("keys") {
		keys = append(keys, storedKey(key))
	}
	return s.batch.Defer(c, &operation{writes: true, run: func(b *bbolt.Bucket) (reply router.Reply, err error) {
		reply.Kind = router.KindInt
		for _, key := range keys {
			if b.Get(key) != nil {
				reply.Int++
				err = errors.Join(err, b.Delete(key))
			}
		}
		return reply, err
	}})
}

func (s *store) backup(c *router.Context) error {
	return c.Stream(func(_ context.Context, w *router.Writer) error {
		return s.db.View(func(tx *bbolt.Tx) error {
			from, to := io.Pipe()
			copied := make(chan struct{})
			go func() {
				defer close(copied)
				_, err := tx.WriteTo(to)
				to.CloseWithError(err)
			}()
			err := errors.Join(w.BulkFrom(from, tx.Size()), from.Close())
			<-copied
			return err
		})
	})
}
