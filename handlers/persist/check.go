package persist

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/handlers/internal/rdb"
)

// Check reads a directory that no server is using, and describes it on out. It
// returns an error if the files are damaged or do not belong together, and changes
// nothing. It lists the custom types that the data needs, but cannot decode them.
func Check(ctx context.Context, dir string, out io.Writer) error {
	lock, err := directory(dir).lock()
	if err != nil {
		return err
	}
	defer lock.Close()
	c, err := survey(withFoundDump(directory(dir)))
	if err != nil {
		return err
	}
	if err := c.checkDump(ctx, out); err != nil {
		return err
	}
	return c.checkLogs(ctx, out)
}

// Repair is like [Check], but copies the snapshot, and the log up to its first
// damage, to the directory into, which must be new or empty. The copy has the data
// as it was at one moment. A damaged snapshot cannot be repaired.
func Repair(ctx context.Context, dir, into string, out io.Writer) error {
	from, to := directory(dir), directory(into)
	lock, err := from.lock()
	if err != nil {
		return err
	}
	defer lock.Close()
	c, err := survey(withFoundDump(from))
	if err != nil {
		return err
	}
	if len(c.redisLog) > 0 {
		return fmt.Errorf("%s has Redis's log, which redis-check-aof repairs", from)
	}
	if err := c.checkDump(ctx, out); err != nil {
		return fmt.Errorf("%w; this cannot be repaired, so restore a backup", err)
	}
	if damage := c.checkLogs(ctx, out); ctx.Err() != nil || damage != nil && !c.hasDump() && len(c.chain) == 0 {
		return errors.Join(damage, ctx.Err())
	} else if damage != nil {
		fmt.Fprintln(out, "leaving out everything from:", damage)
	}

	if err := to.create(); err != nil {
		return err
	}
	if names, err := to.list(); err != nil || len(names) > 0 {
		return errors.Join(fmt.Errorf("%s is not a new or empty directory", to), err)
	}
	if c.hasDump() {
		if err := copyPart(from, dumpOf(c.disk), 0, c.dump.size, to, dumpOf(c.disk)); err != nil {
			return err
		}
	}
	var lost int64
	for _, log := range c.found {
		if !slices.Contains(c.stale, log.name()) {
			lost += log.size
		}
	}
	for _, log := range c.chain {
		if err := copyPart(from, log.name(), 0, log.size, to, log.name()); err != nil {
			return err
		}
		lost -= log.size
	}
	_, err = fmt.Fprintf(out, "wrote %s, without %d bytes of the log\n", to, lost)
	return err
}

func (c *contents) checkDump(ctx context.Context, out io.Writer) error {
	for _, f := range c.unread {
		fmt.Fprintf(out, "%v: not loaded\n", f)
	}
	skip := func(what rdb.Skipped) {
		fmt.Fprintf(out, "%s: needs --skip-unsupported for %v\n", dumpOf(c.disk), what)
	}
	read := func(source *bufio.Reader) (rdb.Summary, error) {
		return rdb.Check(ctx, source, rdb.Options{Skip: skip})
	}
	if len(c.redisLog) > 0 {
		err := c.readRedisLog(read, func(commands []byte) (int, error) { return len(commands), ctx.Err() })
		if err == nil {
			fmt.Fprintf(out, "%s: Redis's log, %d bytes, of which the last %d were cut short\n", c.redisLog[0].name, c.bytes, c.redisTorn)
		}
		return err
	}
	err := c.readDump(read)
	if err == nil && c.hasDump() {
		fmt.Fprintf(out, "%s: RDB version %d, %d bytes, %d keys\n", dumpOf(c.disk), c.summary.Version, c.dump.size, c.summary.Keys)
	} else if err == nil {
		fmt.Fprintln(out, "no snapshot")
	}
	if err == nil && c.trailing > 0 {
		fmt.Fprintf(out, "%s: the last %d bytes come after its end, and are ignored\n", dumpOf(c.disk), c.trailing)
	}
	return err
}

func (c *contents) checkLogs(ctx context.Context, out io.Writer) error {
	types := map[string]bool{}
	for name := range c.summary.Custom {
		types[string(name)] = true
	}
	var words [][]byte
	var parts journal.Parts
	defer parts.Close()
	noteType := func(words [][]byte) error {
		if len(words) == 4 && string(words[0]) == "RESPMUX.SET" {
			types[string(words[2])] = true
		}
		return nil
	}
	parse := func(data []byte) (n int, err error) {
		if words, n, err = journal.Parse(words[:0], data); n == 0 {
			return 0, err
		}
		if _, err := parts.Take(words, noteType); err != nil {
			return 0, err
		}
		return n, noteType(words)
	}
	err := c.readLogs(func(units []byte) (int, error) {
		if ctx.Err() != nil {
			return 0, ctx.Err()
		}
		return eachUnit(units, parse)
	})
	logsNotInSnapshot := c.logsNotInSnapshot()
	for _, name := range c.stale {
		if slices.ContainsFunc(logsNotInSnapshot, func(log segment) bool { return log.name() == name }) {
			fmt.Fprintf(out, "%s: replaced by the snapshot, unless that is another directory's; a start sets it aside\n", name)
		} else {
			fmt.Fprintf(out, "%s: not needed\n", name)
		}
	}
	for _, log := range c.chain {
		fmt.Fprintf(out, "%s: %d sound bytes\n", log.name(), log.size)
	}
	if err == nil && c.torn > 0 {
		fmt.Fprintf(out, "the last %d bytes were cut short as they were written; a start sets them aside\n", c.torn)
	}
	for _, name := range slices.Sorted(maps.Keys(types)) {
		fmt.Fprintf(out, "needs the plugin that has the value type %q\n", name)
	}
	return err
}
