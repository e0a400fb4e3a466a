package persist

import (
	"bufio"
	"bytes"
	"fmt"

	"go.uber.org/zap"

	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/router"
)

// loadRedisLog replays Redis's log, if that is what the directory has.
func (l *loader) loadRedisLog(read func(*bufio.Reader) (rdb.Summary, error), onConsumer func(func() error) error) error {
	return l.readRedisLog(read, func(commands []byte) (done int, err error) {
		err = onConsumer(func() (err error) {
			conn := l.host.OpenTrusted("", func() {})
			defer conn.Conn().Close()
			var words [][]byte
			done, err = eachUnit(commands, func(data []byte) (n int, err error) {
				defer l.host.Groups().Pool().Settle()
				words, n, _ = parseRedisCommand(words[:0], data) // they have been checked
				if err := l.applyRedisCommand(conn, words); err != nil {
					return 0, fmt.Errorf("cannot apply the command %.64q: %w", words[0], err)
				}
				return n, nil
			})
			return err
		})
		l.progress(l.read.Load() + int64(len(commands)))
		return done, err
	})
}

func (l *loader) applyRedisCommand(conn *router.TrustedConn, words [][]byte) error {
	switch {
	case len(words) == 0, hasName(words, "MULTI"), hasName(words, "EXEC"), journal.ChangesNothing(words[0]):
		return nil
	case hasName(words, "SELECT"), hasName(words, journal.FunctionCommand):
		return l.applier.Apply(words)
	}
	g, err := l.applier.Selected()
	if err != nil {
		return err
	}
	if err := l.applier.MakeGroups(journal.IndexesIn(words)); err != nil {
		return err
	}
	return journal.ApplyOrRun(l.host, conn, g, words)
}

// noteRedisLog records that Redis's log has been loaded or is out of date, so that later starts
// pass over it for as long as it stays the same.
func (c *contents) noteRedisLog(logger *zap.Logger) error {
	if c.receipt == nil {
		return nil
	}
	if c.redisTorn > 0 {
		logger.Warn("left out the end of Redis's log, whose writing was cut short", zap.Int64("bytes", c.redisTorn))
	}
	if len(c.redisLog) > 0 {
		logger.Info("loaded Redis's log, which is left as it is and will not be read again", zap.String("file", pathOf(c.disk, c.redisLog[0].name)))
	}
	return writeFile(c.disk, receiptName, bytes.NewReader(c.receipt))
}
