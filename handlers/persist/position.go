package persist

// This file keeps the place in the replication stream from a clean stop to the next
// start. It has a file of its own, since a stop does not always take a snapshot.
//
// The file begins with a seal: a hash of the position, the data files and the groups.
// Whatever changes any of those between the runs breaks the seal.

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"go.uber.org/zap"

	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/router"
)

const positionName = "replication.position"

// storePosition is for the end of Stop, if the directory holds all the data.
func (s *Store) storePosition() {
	replicator, ok := router.FindPlugin[router.Replicator](s.host)
	if !ok {
		return
	}
	position := replicator.Position()
	if position == nil {
		return
	}
	if err := s.writePosition(position); err != nil {
		s.host.Logger().Warn("cannot store the replication position, so a full copy will be needed", zap.Error(err))
	}
}

func (s *Store) writePosition(position []byte) error {
	found, err := survey(s.disk)
	if err != nil {
		return err
	}
	if found.dump != s.files.dump || !slices.Equal(found.logNames(), slices.Sorted(slices.Values(s.files.logs))) {
		return errors.New("another program has changed the data files")
	}
	seal, err := s.seal(found, position)
	if err != nil {
		return err
	}
	if err := writeFile(s.disk, positionName, io.MultiReader(bytes.NewReader(seal), bytes.NewReader(position))); err != nil {
		return err
	}
	return s.disk.sync()
}

// restorePosition is for the end of a load, before anything is written. It removes
// the file, so that a position serves one start at most.
func (s *Store) restorePosition(l *loader) {
	stored, err := readFile(s.disk, positionName)
	if errors.Is(err, fs.ErrNotExist) {
		return
	}
	err = errors.Join(err, s.disk.remove(positionName), s.disk.sync())
	replicator, ok := router.FindPlugin[router.Replicator](s.host)
	if !ok {
		return
	}
	var position []byte
	if err == nil {
		position, err = s.unseal(l, stored)
	}
	if err == nil {
		err = replicator.Resume(position)
	}
	if err != nil {
		s.host.Logger().Warn("cannot use the stored replication position, so a full copy will be needed", zap.Error(err))
	}
}

func (s *Store) unseal(l *loader, stored []byte) (position []byte, err error) {
	found, err := survey(s.disk)
	if err != nil {
		return nil, err
	}
	_, position, _ = bytes.Cut(stored, []byte("\n"))
	seal, err := s.seal(found, position)
	if err != nil {
		return nil, err
	}
	if l.needsSnapshot() || !bytes.HasPrefix(stored, seal) {
		return nil, errors.New("the files or the groups are not as they were at the stop")
	}
	return position, nil
}

// seal returns the first line of the file. It reads only the end of each data file,
// which for a snapshot has the checksum of the whole.
func (s *Store) seal(found *contents, position []byte) ([]byte, error) {
	const tail = 4 << 10
	names := found.logNames()
	if found.hasDump() {
		names = append(names, dumpOf(s.disk))
	}
	hash := sha256.New()
	for _, name := range names {
		stamp, err := s.disk.stat(name)
		if err != nil {
			return nil, err
		}
		fmt.Fprintln(hash, name, stamp.size, stamp.modified)
		err = withFile(s.disk, name, os.O_RDONLY, func(f file) error {
			_, err := io.Copy(hash, io.NewSectionReader(f, max(stamp.size-tail, 0), min(stamp.size, tail)))
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	hash.Write(journal.Outline(s.host.Groups()))
	hash.Write(position)
	return fmt.Appendf(nil, "#RESPMUX-POSITION 1 %x\n", hash.Sum(nil)), nil
}

func (c *contents) logNames() (names []string) {
	for _, log := range c.found {
		names = append(names, log.name())
	}
	slices.Sort(names)
	return names
}

func readFile(d disk, name string) (data []byte, err error) {
	stamp, err := d.stat(name)
	if err != nil {
		return nil, err
	}
	data = make([]byte, stamp.size)
	return data, withFile(d, name, os.O_RDONLY, func(f file) error {
		_, err := io.ReadFull(io.NewSectionReader(f, 0, stamp.size), data)
		return err
	})
}
