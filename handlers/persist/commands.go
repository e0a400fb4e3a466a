package persist

import (
	"errors"
	"fmt"

	"github.com/respmux/respmux/router"
)

var errNoDirectory = errors.New("this server keeps its data only in memory; start it with --dir (in Go, persist.Options.Dir)")

func (s *Store) installCommands(r *router.Router) {
	r.Handle("lastsave", func(c *router.Context) error { return c.ReplyInt(s.lastSave.Unix()) },
		router.Flags(router.Fast|router.WhileLoading), router.Categories("admin", "dangerous"),
		router.Summary("Return the Unix time of the last snapshot, or of the start."))

	r = r.Sub("", router.Flags(router.Admin))
	if s.inMemory() {
		r.Use(router.AllowYield(func(router.Handler) router.Handler {
			return func(*router.Context) error { return errNoDirectory }
		}))
	}
	r.Handle("save", s.save, router.Flags(router.NoMulti), router.Summary("Take a snapshot, and wait for it. Other clients carry on."))
	r.Handle("bgsave [schedule]", s.bgSave, router.Summary("Begin a snapshot."))
	r.Handle("bgrewriteaof", s.bgRewrite, router.Summary("Begin a snapshot, which replaces the log so far."))
}

func (s *Store) save(c *router.Context) error {
	suspension, err := c.Suspend(nil)
	if err != nil {
		return err
	}
	s.requestSave(func(err error) {
		suspension.Resume(func(c *router.Context) error {
			if err != nil {
				return fmt.Errorf("cannot save a snapshot: %w", err)
			}
			return c.ReplyOK()
		})
	})
	return nil
}

func (s *Store) bgSave(c *router.Context) error {
	if s.job != nil && !c.Has("schedule") {
		return errors.New("Background save already in progress")
	}
	return s.background(c, "Background saving")
}

func (s *Store) bgRewrite(c *router.Context) error {
	return s.background(c, "Background append only file rewriting")
}

func (s *Store) background(c *router.Context, what string) error {
	if s.replacing {
		return errReplacing
	}
	s.requestSave(nil)
	if s.job != nil || c.Parent() != nil {
		c.Reply().Status(what + " scheduled")
	} else {
		c.Reply().Status(what + " started")
	}
	return nil
}

// BeforeShutdown is for a program's own SHUTDOWN, whose word "save" or "nosave", or
// else "", is given as mode. It calls done, at once or later, with nil if the server
// may stop, and refuses writes from now on unless it gives an error.
// [router.Host.BeginShutdown] does that and more.
func (s *Store) BeforeShutdown(c *router.Context, mode string, done func(error)) {
	switch {
	case s.inMemory() && mode == "save":
		done(errNoDirectory)
		return
	case s.inMemory() || s.loading || s.loadErr != nil || s.replacing:
		done(nil)
		return
	}
	s.shutdowns++
	s.skipLastSave = mode == "nosave"
	if s.skipLastSave && !c.CanWait() {
		s.stopStoring() // since the script that is running will be cut short
	}
	if s.skipLastSave || mode == "" && s.logSuffices() {
		done(nil)
		return
	}
	s.requestSave(func(err error) {
		s.savedToStop = err == nil
		if err != nil {
			s.shutdowns--
		}
		done(err)
	})
}
