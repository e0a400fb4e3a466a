// Package program is a server written against the released API, as a third party
// would write it. It imports only public packages, and is frozen: if it stops
// compiling or passing its tests, the change that did so is what has to be fixed.
package program

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/cli"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/router"
)

// Main runs respmux's command line around the program's router. A server prints
// "serving" and the address of the Redis dialect once it has started.
func Main() {
	r := newRouter()
	r.Install(announcer{})
	cli.Main(r, respmux.Loader("origin", groups.Loader{
		Load: func(_ context.Context, key string) ([]byte, error) { return []byte("loaded " + key), nil },
	}))
}

func newRouter() *router.Router {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}), &notebook{limit: 100})
	return r
}

type announcer struct{}

func (announcer) Install(*router.Router) {}

func (announcer) Start(h *router.Host) error {
	h.Post(func() { fmt.Println("serving", h.Addr(router.RedisDialect)) })
	return nil
}

// notes is a value type: lines of text, each ended by a line feed when encoded.
var notes = &cache.ValueType[[]string]{
	Name: "notes",
	Size: func(lines []string) int { return 16*len(lines) + len(strings.Join(lines, "")) },
	Encode: func(dst []byte, lines []string) []byte {
		for _, line := range lines {
			dst = append(append(dst, line...), '\n')
		}
		return dst
	},
	Decode: func(data []byte) ([]string, error) {
		text, ok := strings.CutSuffix(string(data), "\n")
		if !ok {
			return nil, errors.New("the last note has no end")
		}
		return strings.Split(text, "\n"), nil
	},
	Apply: func(lines []string, patch []byte) ([]string, error) {
		if len(patch) == 0 {
			return lines, errors.New("a note cannot be empty")
		}
		return append(lines, string(patch)), nil
	},
}

// A notebook is a plugin with a value type, a policy, a setting and an INFO section.
type notebook struct {
	limit int64
	added int
}

func (*notebook) Name() string { return "notebook" }

func (n *notebook) Install(r *router.Router) {
	r.AddValueType(notes)
	r.AddPolicy("oldest", func() cache.Policy { return &oldestFirst{} })
	r.AddSetting(router.Setting{
		Name: "note-limit",
		Get:  func(*router.Host) string { return strconv.FormatInt(n.limit, 10) },
		Set: func(_ *router.Host, value string) error {
			limit, err := router.ParseSize([]byte(value))
			if err == nil {
				n.limit = limit
			}
			return err
		},
	})
	r.AddInfo("notebook", func(_ *router.Context, info *router.Info) { info.Set("notes_added", n.added) })
	r.OnResetStats(func() { n.added = 0 })

	note := r.Sub("note", router.Categories("notes"))
	note.Handle("add :group :key<key> :text", n.add, router.Writes(), router.Summary("Add a note."))
	note.Handle("sort :group :key<key>", sortNotes, router.Writes())
	note.Handle("file :group :key<key> :text :index<key>", fileNote, router.Writes())
	note.Handle("list :group :key<key>", listNotes, router.Flags(router.Fast))
}

func (n *notebook) add(c *router.Context) error {
	key, text := c.Bytes("key"), c.Bytes("text")
	if int64(len(text)) > n.limit {
		return router.Errorf("TOOLONG", "a note has at most %d bytes", n.limit)
	}
	err := notes.Patch(c.Cache(), key, text)
	if errors.Is(err, cache.ErrNoSuchKey) {
		err = notes.Set(c.Cache(), key, []string{string(text)})
	}
	if err != nil {
		return err
	}
	n.added++
	return c.ReplyOK()
}

func sortNotes(c *router.Context) error {
	err := notes.Update(c.Cache(), c.Bytes("key"), func(lines []string, exists bool) ([]string, error) {
		if !exists {
			return nil, cache.ErrNoSuchKey
		}
		slices.Sort(lines)
		return lines, nil
	})
	if err != nil {
		return err
	}
	return c.ReplyOK()
}

// fileNote adds a note and lists its key in a set, as one unit.
func fileNote(c *router.Context) error {
	if _, err := c.Call("note", "add", c.String("key"), c.String("text")); err != nil {
		return err
	}
	reply, err := c.Call("sadd", c.String("index"), c.String("key"))
	if err != nil {
		return err
	}
	c.Reply().Value(reply)
	return nil
}

func listNotes(c *router.Context) error {
	lines, ok, err := notes.Get(c.Cache(), c.Bytes("key"))
	if err != nil {
		return err
	}
	if !ok {
		return c.ReplyNull()
	}
	c.Reply().Strings(lines...)
	return nil
}

// oldestFirst evicts the key that was made first, however it has been used since.
type oldestFirst struct {
	born []int
	now  int
}

func (p *oldestFirst) Add(uint64) {
	p.now++
	p.born = append(p.born, p.now)
}

func (p *oldestFirst) Touch(int) {}

func (p *oldestFirst) Remove(id int, _ uint64, _ bool) {
	last := len(p.born) - 1
	p.born[id] = p.born[last]
	p.born = p.born[:last]
}

func (p *oldestFirst) Victim() int { return slices.Index(p.born, slices.Min(p.born)) }
