package group

import (
	"errors"
	"math"
	"strings"
	"time"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

const settingClauses = "[maxbytes :size<size>] [maxkeys :keys<count>] [policy :policy] [ttl :seconds<seconds>] " +
	"[priority :level<low|normal|high>] [index :number<count>] " +
	"[isolated :switch<yes|no>] [maxclients :clients<count>] [maxclientbytes :held<size>]"

func parseCount(word []byte) (int64, error) {
	n, err := router.ParseInt(word)
	if n < 0 {
		return 0, errors.New("value is out of range, must be positive")
	}
	return n, err
}

// parseSeconds also takes a duration, such as 30m, as the configuration file does.
func parseSeconds(word []byte) (time.Duration, error) {
	if d, err := time.ParseDuration(strings.ToLower(string(word))); err == nil && d > 0 {
		return d, nil
	}
	n, err := parseCount(word)
	if n > int64(math.MaxInt64/time.Second) {
		return 0, errors.New("value is out of range, must be under 292 years")
	}
	return time.Duration(n) * time.Second, err
}

// withClauses returns s, changed by the command's settingClauses.
func withClauses(c *router.Context, s groups.Settings) (_ groups.Settings, err error) {
	s.MaxBytes = c.IntOr("size", s.MaxBytes)
	s.MaxKeys = c.IntOr("keys", s.MaxKeys)
	s.MaxClients = c.IntOr("clients", s.MaxClients)
	s.MaxClientBytes = c.IntOr("held", s.MaxClientBytes)
	if c.Has("isolated") {
		s.Isolated = c.String("switch") == "yes"
	}
	if c.Has("policy") {
		s.Policy = c.String("policy")
	}
	if c.Has("ttl") {
		s.TTL = router.Value[time.Duration](c, "seconds")
	}
	if c.Has("priority") {
		err = s.Priority.UnmarshalText(c.Bytes("level"))
	}
	if c.Has("index") {
		if c.Int("number") == 0 && c.String("name") != groups.DefaultName {
			return s, errors.New("index 0 belongs to the default group")
		}
		s.Index = int(c.Int("number"))
	}
	return s, err
}

func installConfig(r *router.Router) {
	get := r.Sub("get", router.Flags(router.WhileLoading))
	get.Handle("maxByteSize :group", func(c *router.Context) error { return c.ReplyInt(c.Group().Settings().MaxBytes) },
		router.Summary("Show a group's budget in bytes; 0 is no limit."))
	get.Handle("maxNum :group", func(c *router.Context) error { return c.ReplyInt(c.Group().Settings().MaxKeys) },
		router.Summary("Show a group's budget in keys; 0 is no limit."))
	get.Handle("normalSize :group", func(c *router.Context) error { return c.ReplyInt(c.Cache().Stats().Bytes) },
		router.Summary("Show the bytes that a group uses."))
	get.Handle("cachestrategy :group", func(c *router.Context) error { return c.ReplyString(c.Group().Settings().Policy) },
		router.Summary("Show a group's eviction policy."))

	set := r.Sub("set", router.Writes(), router.Flags(router.CrossesGroups), router.DeniedBy("@write"))
	set.Handle("maxByteSize :group :size<size>", change(func(c *router.Context, s *groups.Settings) { s.MaxBytes = c.Int("size") }),
		router.Summary("Set a group's budget in bytes."))
	set.Handle("maxNum :group :num<count>", change(func(c *router.Context, s *groups.Settings) { s.MaxKeys = c.Int("num") }),
		router.Summary("Set a group's budget in keys."))
	set.Handle("cachestrategy :group :policy", change(func(c *router.Context, s *groups.Settings) { s.Policy = c.String("policy") }),
		router.Summary("Set a group's eviction policy."))
}

func change(edit func(*router.Context, *groups.Settings)) router.Handler {
	return func(c *router.Context) error {
		s := c.Group().OwnSettings()
		edit(c, &s)
		return configure(c, c.Group(), s)
	}
}
