package replication

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/handlers/internal/spool"
	"github.com/respmux/respmux/router"
)

// A real Redis passes over a command of its primary's that fails: one of our own,
// or a SELECT beyond its databases, after which it writes to the wrong one. So it is
// disconnected before it is sent any such command, cannot resume from before one,
// and gets a full copy only of data that it can hold.

const ownPrefix = "RESPMUX."

// fieldExpiryVersion is the RDB version of the first Redis whose fields can expire.
const fieldExpiryVersion = 12

var errUnfitForRedis = errors.New("a Redis replica cannot take this")

// A refusal is remembered for a while, since finding it took a whole snapshot and
// Redis asks again each second.
type refusal struct {
	err   error
	until time.Time
}

func (p *plugin) refuseRedis(err error) {
	if time.Now().After(p.refusal.until) {
		p.refusal = refusal{err, time.Now().Add(3 * time.Second)}
		p.host.Logger().Warn("refused a replica", zap.Error(err))
	}
}

// admitRedis makes those checks of the data that need no snapshot.
func (p *plugin) admitRedis() error {
	if time.Now().Before(p.refusal.until) {
		return p.refusal.err
	}
	for _, g := range p.host.Groups().All() {
		if int64(g.Index()) >= p.config.redisDatabases && g.Cache().Len() > 0 {
			return fmt.Errorf("%w, and the group '%s' has keys there", p.beyondRedis(int64(g.Index())), g.Name())
		}
	}
	return p.beyondRedis(int64(p.history.selected))
}

func (p *plugin) beyondRedis(index int64) error {
	if index < p.config.redisDatabases {
		return nil
	}
	return fmt.Errorf("%w: index %d is not below replica-redis-databases, %d", errUnfitForRedis, index, p.config.redisDatabases)
}

func vetForRedis(ctx context.Context, s *spool.Spool) error {
	summary, err := rdb.Check(ctx, s.Reader(), rdb.Options{})
	if err == nil && len(summary.Custom) > 0 {
		return fmt.Errorf("%w: there are keys of the custom types %q", errUnfitForRedis, slices.Sorted(maps.Keys(summary.Custom)))
	}
	return err
}

// dropIncompatibleRedis disconnects the foreign replicas unless they can apply units.
func (p *plugin) dropIncompatibleRedis(units journal.Unit) {
	err := journal.EachCommand(units.Bytes, p.checkForRedis)
	if units.Spool != nil {
		err = p.checkAllForRedis(units.Spool.Reader())
	}
	if err != nil {
		for _, r := range p.replicas {
			if r.isForeign() && r.phase > queued {
				p.cut(r, err)
			}
		}
	}
}

// redisCanResumeFrom is also false for an offset that is inside a command.
func (p *plugin) redisCanResumeFrom(offset int64) bool {
	return p.checkAllForRedis(p.history.reader(offset)) == nil
}

func (p *plugin) checkAllForRedis(stream io.Reader) error {
	return journal.ReadRuns(stream, func(_ int64, commands []byte) error { return journal.EachCommand(commands, p.checkForRedis) })
}

func (p *plugin) checkForRedis(words [][]byte) error {
	if bytes.HasPrefix(words[0], []byte(ownPrefix)) {
		return fmt.Errorf("%w: the command %s", errUnfitForRedis, string(words[0]))
	}
	// An older Redis would pass over these, and with them the whole of their transaction.
	if (is(words[0], "HPEXPIREAT") || is(words[0], "HPERSIST")) && p.config.redisRDBVersion < fieldExpiryVersion {
		return fmt.Errorf("%w: the expiry of a field; if it is 7.4 or later, set replica-redis-rdb-version to %d", errUnfitForRedis, fieldExpiryVersion)
	}
	for _, word := range journal.IndexesIn(words) {
		index, _ := router.ParseInt(word)
		if err := p.beyondRedis(index); err != nil {
			return err
		}
	}
	return nil
}
