package groups

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/respmux/respmux/cache"
)

// Settings are what an operator chooses for a group. The zero value is a group
// with no limits, and no eviction policy of its own.
type Settings struct {
	// MaxBytes and MaxKeys are the group's budget. Zero means no limit.
	MaxBytes, MaxKeys int64
	// Policy names the eviction policy; see [cache.Pool.Policies]. A group without one
	// follows the default group's, which is the setting maxmemory-policy, and is
	// "adaptive" unless one is chosen.
	Policy string
	// TTL is given to keys that are stored without one. Zero means for ever.
	TTL time.Duration
	// Priority sets the group's share of a busy server's time.
	Priority Priority
	// Index is the number that SELECT takes. Zero keeps the index of a group
	// that has one, and gives a new group the lowest that is free from 16 up.
	Index int
	// Isolated makes the group look like a server of its own. It has its own channels,
	// scripts and functions, and is index 0 to the users whose home it is.
	Isolated bool
	// MaxClients bounds the group's connections, and MaxClientBytes all that they make the
	// server hold, such as buffers, queued transactions and subscriptions. Zero means half of
	// the server's limit for an isolated group, and otherwise no limit of its own.
	MaxClients, MaxClientBytes int64
}

func (s Settings) config() cache.Config {
	return cache.Config{MaxBytes: s.MaxBytes, MaxKeys: s.MaxKeys, Policy: s.Policy, TTL: s.TTL}
}

// check covers what the cache does not check for itself.
func (s Settings) check() error {
	if s.Priority < Low || s.Priority > High {
		return fmt.Errorf("priority %d is not low, normal or high", s.Priority)
	}
	if s.MaxClients < 0 || s.MaxClientBytes < 0 {
		return errors.New("maxclients and maxclientbytes must not be negative")
	}
	if s.Index < 0 || s.Index > math.MaxInt32 {
		return fmt.Errorf("index %d is not between 0 and %d", s.Index, math.MaxInt32)
	}
	return nil
}

// A Priority sets a group's share of the consumer's time when groups compete
// for it. Each gets twice the share of the one below.
type Priority int8

// The priorities.
const (
	Low Priority = iota - 1
	Normal
	High
)

// String returns "low", "normal" or "high".
func (p Priority) String() string {
	switch {
	case p < Normal:
		return "low"
	case p > Normal:
		return "high"
	}
	return "normal"
}

// MarshalText returns what String does.
func (p Priority) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText reads what String returns, in any letter case.
func (p *Priority) UnmarshalText(text []byte) error {
	for candidate := Low; candidate <= High; candidate++ {
		if strings.EqualFold(string(text), candidate.String()) {
			*p = candidate
			return nil
		}
	}
	return fmt.Errorf("priority %q is not low, normal or high", text)
}
