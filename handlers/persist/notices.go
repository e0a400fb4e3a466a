package persist

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/respmux/respmux/groups"
)

// announce logs what an operator who knows Redis would not expect of this run.
func (s *Store) announce() {
	logger := s.host.Logger()
	if s.options.NoLog && len(s.options.Save) == 0 {
		logger.Warn("there is no log and no save rule, but unlike Redis the server still saves a snapshot when it stops; "+
			"to store nothing, give it no directory", zap.String("file", pathOf(s.disk, dumpOf(s.disk))))
	}
	if missing, ok := s.lock.(noLock); ok {
		logger.Warn("the file system cannot lock the directory, so nothing keeps a second server out of it",
			zap.Stringer("dir", s.disk), zap.Error(missing.cause))
	}
}

// noteUnread names the data in the directory that the load has passed over, and sees
// to it that none of it is later removed or overwritten.
func (c *contents) noteUnread(logger *zap.Logger) error {
	d := c.disk
	for _, f := range c.unread {
		logger.Warn("the directory has data that is not loaded", zap.Stringer("file", f))
	}
	if c.trailing > 0 {
		path, err := c.keepOriginal()
		if err != nil {
			return err
		}
		logger.Warn("ignored the bytes after the end of the snapshot, and kept a copy that has them",
			zap.String("file", path), zap.Int64("bytes", c.trailing))
	}
	for _, log := range c.logsNotInSnapshot() {
		name := fmt.Sprintf("%s.replaced-%v", log.name(), c.point)
		if err := d.rename(log.name(), name); err != nil {
			return err
		}
		logger.Warn("set aside a log that the snapshot claims to replace; if the snapshot came from another directory, it lacks that log's data",
			zap.String("file", pathOf(d, name)))
	}
	return nil
}

// keepOriginal copies the snapshot, which has something that the next one will lack.
func (c *contents) keepOriginal() (path string, err error) {
	name := fmt.Sprintf("%s.original-%v", dumpOf(c.disk), c.point)
	return pathOf(c.disk, name), copyPart(c.disk, dumpOf(c.disk), 0, c.dump.size, c.disk, name)
}

// An excess is the loaded data that is past the limits of groups that can evict.
type excess struct {
	groups []string
	large  bool // more than a server at its limit would show after a restart
}

func measureExcess(registry *groups.Registry) (over excess) {
	all := registry.All()
	var shared int64 // what counts against maxmemory
	for _, g := range all {
		used := g.Cache().Stats().Bytes
		shared += min(used, cmp.Or(g.Settings().MaxBytes, used))
	}
	for _, g := range all {
		s, stats := g.Settings(), g.Cache().Stats()
		bytes, maxBytes := stats.Bytes, s.MaxBytes
		if maxBytes == 0 {
			bytes, maxBytes = shared, registry.Pool().MaxBytes()
		}
		passes := func(slack int64) bool {
			return maxBytes > 0 && bytes > maxBytes+maxBytes/16*slack || s.MaxKeys > 0 && stats.Keys > s.MaxKeys+s.MaxKeys/16*slack
		}
		evictable := stats.Keys
		if strings.HasPrefix(s.Policy, "volatile-") {
			evictable = stats.Expiring
		}
		if s.Policy != "noeviction" && evictable > 0 && passes(0) {
			over.groups, over.large = append(over.groups, g.Name()), over.large || passes(1)
		}
	}
	return over
}

// noteExcess warns that loaded keys are about to be evicted, and keeps their snapshot.
func (c *contents) noteExcess(logger *zap.Logger, over excess) error {
	if len(over.groups) == 0 || !over.large && !c.fromRedis() {
		return nil
	}
	kept := zap.Skip()
	if c.hasDump() {
		path, err := c.keepOriginal()
		if err != nil {
			return err
		}
		kept = zap.String("original", path)
	}
	logger.Warn("the stored data does not fit, so keys will be evicted; to keep them all, raise the limit or choose the policy noeviction",
		zap.Strings("groups", over.groups), kept)
	return nil
}

// logsNotInSnapshot returns the stale logs whose data the snapshot may lack. A snapshot knows
// the logs that it replaces only by name, and every directory's first log has the same
// name. The proof is a later log that names this one with its size.
func (c *contents) logsNotInSnapshot() []segment {
	logs := slices.DeleteFunc(slices.Clone(c.found), func(log segment) bool {
		return log.size <= logHeaderSize || !slices.Contains(c.stale, log.name())
	})
	for _, later := range c.found {
		if len(logs) == 0 {
			break
		}
		_ = withFile(c.disk, later.name(), os.O_RDONLY, func(f file) error { // one that cannot be read proves nothing
			previous, err := readLogHeader(f, later.from)
			logs = slices.DeleteFunc(logs, func(log segment) bool { return log.from == previous.from && log.size == previous.size })
			return err
		})
	}
	return logs
}
