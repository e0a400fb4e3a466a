package router

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/private"
)

// Load reads strings through the group's loader, if it has one, and then has
// reply finish the command. Values has nil for each key that neither the group
// nor its origin has, and is valid until reply returns. The command waits for
// the keys that have to be loaded, and fails if a load does; a disconnect
// cancels the loads that nobody else waits for. A key of another type is
// [cache.ErrWrongType] if it is the only one, and otherwise nil, as in MGET.
// A command that waits is not atomic: each value is as it was when it was found.
//
// Where the command cannot wait (see [Context.CanWait]), a miss is nil, and the
// key is loaded in the background for the next reader.
func (c *Context) Load(keys [][]byte, reply func(c *Context, values [][]byte) error) error {
	g := c.Group()
	l := &loading{values: make([][]byte, len(keys)), reply: reply, command: c}
	for i, key := range keys {
		l.missing++
		leave := private.Of[groups.Registry]().Fetch(g, key, c.CanWait(), func(value []byte, err error) {
			if len(keys) > 1 && errors.Is(err, cache.ErrWrongType) {
				err = nil
			}
			l.receive(i, value, err)
		})
		if leave != nil {
			l.leaves = append(l.leaves, leave)
		}
	}
	for i := 0; i < len(keys) && l.missing > 0 && l.err == nil; i++ {
		l.keep(i, l.values[i]) // the hits were only lent
	}
	if l.missing == 0 || l.err != nil {
		return l.finish(c)
	}
	var err error
	l.suspension, err = c.Suspend(l.leave)
	return err
}

// A loading is a command that waits for loads.
type loading struct {
	values     [][]byte
	missing    int
	command    *Context
	kept       int // bytes
	err        error
	leaves     []func()
	suspension *Suspension
	reply      func(*Context, [][]byte) error
}

func (l *loading) receive(i int, value []byte, err error) {
	l.missing--
	if l.err == nil {
		l.err = err
	}
	if l.suspension == nil {
		l.values[i] = value
		return
	}
	l.keep(i, value)
	if l.missing == 0 || l.err != nil {
		l.suspension.Resume(l.finish)
	}
}

// keep copies a value, within a limit, since a short command can name a large
// value any number of times.
func (l *loading) keep(i int, value []byte) {
	l.kept += len(value)
	if limit := l.command.conn.maxReply; l.err == nil && l.kept > limit {
		l.err = fmt.Errorf("the values are longer than the output limit of %d bytes", limit)
	}
	if l.err == nil {
		l.err = l.command.Reserve(len(value))
	}
	if l.err == nil {
		l.values[i] = bytes.Clone(value)
	}
}

func (l *loading) finish(c *Context) error {
	if l.err != nil {
		l.leave()
		return l.err
	}
	return l.reply(c, l.values)
}

func (l *loading) leave() {
	for _, leave := range l.leaves {
		leave()
	}
}
