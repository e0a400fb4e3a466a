package persist

// This file leaves out the keys of value types whose plugins have been removed on purpose.

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// addStandIns gives each such type a stand-in, so that the log replays as it was written.
func (s *Store) addStandIns(r *router.Router) {
	for _, name := range s.options.DropTypes {
		r.AddValueType(&cache.ValueType[struct{}]{
			Name: name, Version: math.MaxInt,
			Size:         func(struct{}) int { return 0 },
			Encode:       func(dst []byte, _ struct{}) []byte { return dst },
			ApplyVersion: func(none struct{}, _ int, _ []byte) (struct{}, error) { return none, nil },
			DecodeVersion: func(int, []byte) (none struct{}, err error) {
				if s.load == nil {
					return none, cache.ErrUnknownType
				}
				return none, nil
			},
		})
	}
}

func explainUnknownType(err error) error {
	if errors.Is(err, cache.ErrUnknownType) {
		return fmt.Errorf("%w; install its plugin, or to go on without those keys name the type in --drop-types (in Go, DropTypes)", err)
	}
	return err
}

// dropKeys is for the consumer, once all has been read.
func (l *loader) dropKeys() error {
	if len(l.drop) == 0 {
		return nil
	}
	for _, g := range l.host.Groups().All() {
		for cursor := uint64(math.MaxUint32); cursor != 0; l.host.Groups().Pool().Settle() {
			cursor = g.Cache().Scan(cursor, 1000, func(it cache.Item) bool {
				if slices.Contains(l.drop, string(it.Type)) && g.Cache().Delete(it.Key) {
					l.dropped++
				}
				return true
			})
		}
	}
	return nil
}

// keepDropped copies the files that have the dropped keys, which the next snapshot replaces.
func (l *loader) keepDropped() error {
	if l.dropped == 0 {
		return nil
	}
	if l.hasDump() {
		if _, err := l.keepOriginal(); err != nil {
			return err
		}
	}
	for _, log := range l.chain {
		if err := copyPart(l.disk, log.name(), 0, log.size, l.disk, fmt.Sprintf("%s.original-%v", log.name(), l.point)); err != nil {
			return err
		}
	}
	l.host.Logger().Warn("dropped the keys of value types that are not installed, and kept copies of the files as *.original-*",
		zap.Strings("types", l.drop), zap.Int("keys", l.dropped))
	return nil
}
