package replication

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/handlers/internal/spool"
)

// copyAll replaces the data with the primary's snapshot. The old data is served
// until all of the new has arrived and been checked.
func (s *session) copyAll(id string, offset int64) error {
	l := s.link
	if err := l.call(func() error { l.state = syncing; return nil }); err != nil {
		return err
	}
	held := spool.New(l.options.Dir)
	defer held.Close()
	summary, err := s.receiveSnapshot(held)
	switch {
	case errors.Is(err, rdb.ErrUnsupported), errors.Is(err, rdb.ErrVersion):
		return haltError{fmt.Errorf("the primary's snapshot: %w", err)}
	case err != nil:
		return fmt.Errorf("the primary's snapshot: %w", err)
	}

	err = l.change(func() error {
		if err := l.checkFit(summary); err != nil {
			return haltError{fmt.Errorf("the primary's snapshot: %w", err)}
		}
		l.cutAll("this server is taking a full copy")
		l.history.forget()
		l.endLoad = l.host.BeginLoad()
		l.beginReplacement()
		return nil
	})
	if err != nil {
		return err
	}
	if _, err := rdb.Load(l.ctx, l.host, held.Reader(), rdb.Options{Replace: true}); err != nil {
		return haltError{fmt.Errorf("loading the primary's snapshot: %w", err)}
	}
	selected, _ := strconv.Atoi(summary.Aux[streamIndexField])
	stored := make(chan struct{})
	err = l.call(func() error {
		l.history.restart(id, offset)
		l.history.selected = max(selected, 0)
		l.storeReplacement(func() { close(stored) })
		return nil
	})
	if err != nil {
		return err
	}
	select {
	case <-stored:
	case <-l.ctx.Done():
	}
	return l.call(func() error {
		l.finishLoad()
		return nil
	})
}

// beginReplacement keeps part of a snapshot from being stored.
func (p *plugin) beginReplacement() {
	if p.storage != nil {
		p.endReplace = p.storage.BeginReplace()
	} else {
		p.endReplace = func(done func()) { done() }
	}
}

// storeReplacement has the data stored as it is, if a replacement has begun.
func (p *plugin) storeReplacement(done func()) {
	if end := p.endReplace; end != nil {
		p.endReplace = nil
		end(done)
	}
}

// receiveSnapshot checks a snapshot as it arrives, and writes it to w.
func (s *session) receiveSnapshot(w io.Writer) (rdb.Summary, error) {
	header, err := s.readLine("PSYNC")
	if err != nil {
		return rdb.Summary{}, err
	}
	var source io.Reader = s.in
	mark, marked := strings.CutPrefix(header, "$EOF:")
	length, err := strconv.ParseUint(header[1:], 10, 63)
	switch {
	case marked && len(mark) == idLength:
	case header[0] == '$' && err == nil:
		source = io.LimitReader(source, int64(length))
	default:
		return rdb.Summary{}, fmt.Errorf("it begins with %.64q", header)
	}

	in := bufio.NewReaderSize(io.TeeReader(source, w), chunkSize)
	summary, err := rdb.Check(s.link.ctx, in, rdb.Options{})
	if err != nil {
		return summary, err
	}
	if !marked {
		if summary.Bytes != int64(length) {
			err = fmt.Errorf("it has %d bytes, and not the %d announced", summary.Bytes, length)
		}
		return summary, err
	}
	// Nothing follows the mark until the replica has answered.
	end, err := in.Peek(idLength)
	if err == nil && (string(end) != mark || in.Buffered() > idLength) {
		err = errors.New("it does not end with the mark that it began with")
	}
	return summary, err
}

// checkFit looks for anything that would make the load fail halfway, after the old data
// has been deleted.
func (l *link) checkFit(summary rdb.Summary) error {
	pool := l.host.Groups().Pool()
	var budgets int64
	for _, g := range summary.Groups {
		budgets += g.Settings.MaxBytes
		if g.Settings.Policy != "" && !slices.Contains(pool.Policies(), g.Settings.Policy) {
			return fmt.Errorf("the group %.128q has the unknown policy %.64q", g.Name, g.Settings.Policy)
		}
	}
	if limit := pool.MaxBytes(); limit > 0 && budgets > limit {
		return fmt.Errorf("its groups' budgets add up to %d bytes, but maxmemory here is %d", budgets, limit)
	}
	return summary.CheckTypes(l.host)
}
