package stream

// This file has XGROUP.

import (
	"errors"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

var errNoKey = errors.New("The XGROUP subcommand requires the key to exist. " +
	"Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically.")

func installGroups(r *router.Router) {
	r = r.Sub("xgroup")
	router.AddType(r, "entries-read", parseEntriesRead)
	r.Handle("create :group :key<key> :name :id [mkstream] [entriesread :read<entries-read>]", onKey(createGroup), router.Writes(),
		router.Summary("Add a consumer group that reads the entries after an ID, or with $ the new ones."))
	r.Handle("setid :group :key<key> :name :id [entriesread :read<entries-read>]", onGroup(seekGroup), router.Frees(),
		router.Summary("Have a consumer group go on after another ID."))
	r.Handle("destroy :group :key<key> :name", onKey(destroyGroup), router.Frees(), router.Summary("Remove a consumer group."))
	r.Handle("createconsumer :group :key<key> :name :consumer", onGroup(addConsumer), router.Writes(), router.Summary("Add a consumer to a group."))
	r.Handle("delconsumer :group :key<key> :name :consumer", onGroup(removeConsumer), router.Frees(),
		router.Summary("Remove a consumer, and count the entries that were pending for it."))
}

func parseEntriesRead(word []byte) (int64, error) {
	n, err := router.ParseInt(word)
	if err == nil && n < -1 {
		err = errors.New("value for ENTRIESREAD must be positive or -1")
	}
	return n, err
}

// onGroup is onKey for a stream that has the consumer group :name.
func onGroup(handle func(*router.Context, *cache.Stream) error) router.Handler {
	return onKey(func(c *router.Context, s *cache.Stream) error {
		if !s.Exists() {
			return errNoKey
		}
		if err := checkGroup(c, s); err != nil {
			return err
		}
		return handle(c, s)
	})
}

func checkGroup(c *router.Context, s *cache.Stream) error {
	if _, ok := s.Group(c.Bytes("name")); !ok {
		return router.Errorf("NOGROUP", "No such consumer group '%.128s' for key name '%.128s'", c.Bytes("name"), c.Bytes("key"))
	}
	return nil
}

// position reads :id, which may be "$".
func position(c *router.Context, s *cache.Stream, parse func([]byte, uint64) (cache.StreamID, error)) (cache.StreamID, error) {
	if string(c.Bytes("id")) == "$" {
		return s.Info().LastID, nil
	}
	return parse(c.Bytes("id"), 0)
}

func createGroup(c *router.Context, s *cache.Stream) error {
	if !s.Exists() && !c.Has("mkstream") {
		return errNoKey
	}
	last, err := position(c, s, cache.ParseStreamID)
	if err == nil {
		err = s.AddGroup(c.Bytes("name"), last, c.IntOr("read", -1))
	}
	switch {
	case errors.Is(err, cache.ErrConsumerGroupExists):
		return router.Errorf("BUSYGROUP", "%v", err)
	case err != nil:
		return err
	}
	return c.ReplyOK()
}

func seekGroup(c *router.Context, s *cache.Stream) error {
	last, err := position(c, s, parseBound)
	if err != nil {
		return err
	}
	if err := s.SeekGroup(c.Bytes("name"), last, c.IntOr("read", -1)); err != nil {
		return err
	}
	return c.ReplyOK()
}

func destroyGroup(c *router.Context, s *cache.Stream) error {
	if !s.Exists() {
		return errNoKey
	}
	return c.ReplyFlag(s.RemoveGroup(c.Bytes("name")))
}

func addConsumer(c *router.Context, s *cache.Stream) error {
	added, err := s.AddConsumer(c.Bytes("name"), c.Bytes("consumer"))
	if err != nil {
		return err
	}
	return c.ReplyFlag(added)
}

func removeConsumer(c *router.Context, s *cache.Stream) error {
	pending, err := s.RemoveConsumer(c.Bytes("name"), c.Bytes("consumer"))
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(pending))
}
