package cli

import (
	"errors"
	"fmt"
	"sync"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cli/internal/conf"
	"github.com/respmux/respmux/router"
)

// A rewriter serves CONFIG REWRITE.
type rewriter struct {
	*server
	begun int // the commands so far, which the consumer counts

	mu      sync.Mutex // is held while the file is written
	written int        // the number of the latest command to have written it
}

// write leaves the file alone if a command that began later has already written it.
func (s *rewriter) write(number int, tables []conf.Table) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if number < s.written {
		return nil
	}
	if err = conf.Rewrite(s.path, s.file.IsRedis, tables); err == nil {
		s.written = number
	}
	return err
}

// rewrite awaits the disk and does not defer, since Sentinel sends it inside a transaction.
func (s *rewriter) rewrite(c *router.Context) error {
	if s.path == "" {
		return errors.New("The server is running without a config file")
	}
	h := c.Host()
	var entries []conf.Entry
	for _, row := range s.settings {
		isPassword := row.name == "requirepass"
		v, _ := s.origin(row.name)
		// In a redis.conf or an ACL file, the default user's line wins over any requirepass.
		isShadowed := isPassword && (s.file.IsRedis || s.isDefaultInACLFile(h))
		if v.Source != conf.FromFile && s.current(h, row) != s.atStart[row.name] && !isShadowed {
			h.Logger().Warn("a flag or variable will override a rewritten setting at the next start", zap.String("by", v.Origin()))
		}
		if isPassword && s.passwordChanged(h) {
			entries = append(entries, s.passwordEntries(h)...)
		} else {
			entries = append(entries, s.entry(h, row))
		}
	}
	for _, v := range s.file.Settings { // other names for the settings
		if _, isListed := byName(entries, v.Name, func(e conf.Entry) string { return e.Name }); !isListed && conf.Rename(v.Name) == v.Name {
			entries = append(entries, conf.Untouched(v.Name))
		}
	}
	groups := []conf.Table{conf.UntouchedGroups()} // since during a load only some of them may be there
	if !h.Loading() {
		groups = s.groupTables(h)
	}
	s.begun++
	number, all := s.begun, tables(entries, groups, s.userEntries(h))
	var err error
	c.Await(func() { err = s.write(number, all) })
	if err != nil {
		h.Logger().Warn("cannot rewrite the configuration file", zap.Error(err))
		return fmt.Errorf("Rewriting config file: %w", err)
	}
	h.Logger().Info("rewrote the configuration file", zap.String("path", s.path))
	return c.ReplyOK()
}

// entry says what the file should hold for a setting. One that has not changed
// keeps its spelling, and a default is not added.
func (s *server) entry(h *router.Host, row setting) conf.Entry {
	e := conf.Entry{Name: row.name, Text: s.current(h, row)}
	v, given := s.origin(row.name)
	switch {
	case e.Text != s.atStart[row.name]:
	case given && (v.Source != conf.FromFile || v.Implied) && conf.IsSecret(row.name), // it was kept out of the file on purpose
		!s.canChange(row) && (s.file.IsRedis || !given && s.isGiven(names(s.redisTable())...)):
		return conf.Untouched(row.name)
	case given && !v.Implied:
		e.Text = v.Text
	default:
		e.Implied = true
	}
	return e
}

func (s *server) canChange(row setting) bool {
	live, _ := s.live(row.name)
	return live.Set != nil || row.name == "replicaof"
}
