package persist

import (
	"fmt"
	"os"
	"slices"

	"go.uber.org/zap"
)

// announce logs what an operator who knows Redis would not expect of this run.
func (s *Store) announce() {
	logger := s.host.Logger()
	if s.options.NoLog && len(s.options.Save) == 0 {
		logger.Warn("there is no log and no save rule, but unlike Redis the server still saves a snapshot when it stops; "+
			"to store nothing, give it no directory", zap.String("file", pathOf(s.disk, dumpName)))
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
		logger.Warn("the directory has data that is not loaded; only "+dumpName+" and the logs that follow it are", zap.Stringer("file", f))
	}
	if c.trailing > 0 {
		name := fmt.Sprintf("%s.original-%v", dumpName, c.point)
		if err := copyPart(d, dumpName, 0, c.dump.size, d, name); err != nil {
			return err
		}
		logger.Warn("ignored the bytes after the end of the snapshot, and kept a copy that has them",
			zap.String("file", pathOf(d, name)), zap.Int64("bytes", c.trailing))
	}
	for _, log := range c.unproven() {
		name := fmt.Sprintf("%s.replaced-%v", log.name(), c.point)
		if err := d.rename(log.name(), name); err != nil {
			return err
		}
		logger.Warn("set aside a log that the snapshot claims to replace; if the snapshot came from another directory, it lacks that log's data",
			zap.String("file", pathOf(d, name)))
	}
	return nil
}

// unproven returns the stale logs whose data the snapshot may lack. A snapshot knows
// the logs that it replaces only by name, and every directory's first log has the same
// name. The proof is a later log that names this one with its size.
func (c *contents) unproven() []segment {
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
