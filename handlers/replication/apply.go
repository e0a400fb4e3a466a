package replication

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/handlers/internal/spool"
)

const (
	groupCommand = ownPrefix + "GROUP"
	dropCommand  = ownPrefix + "DROP"
	valueCommand = ownPrefix + "SET"
)

// apply applies a batch's next run of units and passes them on, byte for byte. A run ends
// before the stream selects another group, so that a long one holds only its own. Apply
// reports whether the primary asked for an acknowledgement.
func (l *link) apply(b *batch, run *progress) (asked bool, err error) {
	pool := l.host.Groups().Pool()
	defer pool.SetMode(pool.Mode())
	pool.SetMode(cache.Replay)
	start := run.done
	for ; run.units < len(b.units); run.units++ {
		end := b.units[run.units]
		commands := b.commands[run.done.commands:end.commands]
		if run.done != start && slices.ContainsFunc(commands, func(words [][]byte) bool { return is(words[0], "SELECT") }) {
			break
		}
		if err = l.applyUnit(commands); err != nil {
			err = haltError{err}
			break
		}
		for _, words := range commands {
			asked = asked || is(words[0], "REPLCONF")
		}
		run.done = end
	}
	l.passOn(b.data[start.bytes:run.done.bytes])
	return asked, err
}

// progress is how much of a batch has been applied.
type progress struct {
	units int
	done  unitEnd
}

// passOn is extend, but yields while it copies much.
func (l *link) passOn(units []byte) {
	if len(units) <= 4*readSize {
		l.extend(units)
		return
	}
	copied := journal.Buffer{Dir: l.options.Dir, Yield: l.host.Yield}
	copied.AppendEncoded(units)
	l.extendBy(copied.Take())
}

// applyHuge is apply for one transaction that has been spooled.
func (l *link) applyHuge(unit *spool.Spool) error {
	pool := l.host.Groups().Pool()
	defer pool.SetMode(pool.Mode())
	pool.SetMode(cache.Replay)
	for _, pass := range []func([][]byte) error{l.check, l.applyCommand} {
		err := journal.ReadRuns(unit.Reader(), func(_ int64, commands []byte) error {
			defer pool.Recycle()
			return journal.EachCommand(commands, func(words [][]byte) error {
				l.host.Yield()
				if err := pass(words); err != nil {
					return cannotApply(words, err)
				}
				return nil
			})
		})
		if err != nil {
			unit.Close()
			return haltError{err}
		}
	}
	l.extendBy(journal.Unit{Spool: unit})
	return nil
}

func (l *link) applyUnit(commands [][][]byte) error {
	if len(commands) > 1 { // so that what is lacking does not leave half a transaction
		for _, words := range commands {
			l.host.Yield()
			if err := l.check(words); err != nil {
				return cannotApply(words, err)
			}
		}
	}
	for _, words := range commands {
		if err := l.applyCommand(words); err != nil {
			return cannotApply(words, err)
		}
	}
	return nil
}

func cannotApply(words [][]byte, err error) error {
	return fmt.Errorf("cannot apply the primary's command %.64q: %w", words[0], err)
}

// check returns an error if a command or its type is one that this server lacks.
func (l *link) check(words [][]byte) error {
	pool := l.host.Groups().Pool()
	switch name := words[0]; {
	case is(name, valueCommand) && len(words) > 2 && !pool.HasType(cache.Type(words[2])):
		return fmt.Errorf("%w: %.64q", cache.ErrUnknownType, words[2])
	case pool.IsEffect(name), journal.ChangesNothing(name), is(name, "SELECT"), is(name, journal.FunctionCommand),
		is(name, groupCommand), is(name, dropCommand), is(name, journal.InCommand):
		return nil
	}
	_, err := journal.Route(l.host, words)
	return err
}

func (l *link) applyCommand(words [][]byte) (err error) {
	registry, name := l.host.Groups(), words[0]
	for _, word := range journal.IndexesIn(words) {
		index, err := strconv.ParseUint(string(word), 10, 31)
		if err != nil {
			return groups.ErrIndex
		}
		if is(name, "SELECT") {
			l.history.selected, l.group = int(index), nil
			return nil
		}
		if _, err := rdb.GroupAt(registry, int(index)); err != nil {
			return err
		}
	}
	switch {
	case journal.ChangesNothing(name):
		return nil
	case is(name, groupCommand) && len(words) > 2:
		return l.declareGroup(words)
	case is(name, dropCommand) && len(words) == 2:
		return l.dropGroup(string(words[1]))
	case is(name, journal.FunctionCommand):
		return l.applyIn(registry.Default(), words)
	case is(name, journal.InCommand) && len(words) > 2:
		g, err := registry.Find(string(words[1]))
		if err != nil {
			return err
		}
		return l.applyIn(g, words[2:])
	case l.group == nil:
		if l.group, err = rdb.GroupAt(registry, l.history.selected); err != nil {
			return err
		}
	}
	return journal.ApplyOrRun(l.host, l.conn, l.group, words)
}

// applyIn applies a command for a namespace, whichever group the stream has selected.
func (l *link) applyIn(namespace *groups.Group, words [][]byte) error {
	if is(words[0], journal.FunctionCommand) {
		return journal.ApplyFunction(namespace, words[1:])
	}
	cmd, err := journal.Route(l.host, words)
	if cmd == nil {
		return err
	}
	l.conn.Conn().Select(namespace)
	return l.conn.Run(cmd)
}

// declareGroup first drops any group that a client's SELECT made at that index: a
// replica's indexes must be its primary's, since it passes the stream on unchanged.
func (l *link) declareGroup(words [][]byte) error {
	registry, name, index := l.host.Groups(), string(words[1]), string(words[2])
	l.group = nil
	if holder, err := registry.Name(index); err == nil && holder != name {
		if err := l.dropGroup(holder); err != nil {
			return err
		}
	}
	return journal.NewApplier(registry).Apply(words)
}

func (l *link) dropGroup(name string) error {
	l.group = nil
	g, err := l.host.Groups().Find(name)
	if err != nil {
		return err
	}
	return g.Drop()
}
