// Package spool holds bytes that may be too many for memory, such as a snapshot on
// its way to a replica, or the effects of a huge transaction.
package spool

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"sync"
)

const (
	inMemory = 2 << 20 // which is moved to the file in one pause
	// withoutFile is how much stays in memory if no file can be made.
	withoutFile = 256 << 20
)

// A Spool keeps a little in memory, and more in a file that has no name, so that a
// crash leaves nothing behind. Close may be called during a Write.
type Spool struct {
	dir string

	mu     sync.Mutex
	memory []byte
	file   *os.File
	size   int64
	err    error // of the first Write that failed
}

// New returns a spool whose file would be in dir, or with "" in the temporary directory.
func New(dir string) *Spool { return &Spool{dir: dir} }

// NewFile returns a spool that has its file already, and so keeps nothing in memory.
func NewFile(dir string) (*Spool, error) {
	s := New(dir)
	if err := s.moveToFile(); err != nil {
		return nil, err
	}
	return s, nil
}

// Write appends data. Once it has failed, it always does.
func (s *Spool) Write(data []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return 0, s.err
	}
	if err := s.write(data); err != nil {
		s.memory, s.err = nil, fmt.Errorf("cannot use a temporary file: %w", err)
		return 0, s.err
	}
	s.size += int64(len(data))
	return len(data), nil
}

func (s *Spool) write(data []byte) error {
	size := s.size + int64(len(data))
	if s.file == nil && size > inMemory {
		if err := s.moveToFile(); err != nil && size > withoutFile {
			return err
		}
	}
	if s.file == nil {
		s.memory = append(s.memory, data...)
		return nil
	}
	_, err := s.file.Write(data)
	return err
}

func (s *Spool) moveToFile() error {
	f, err := os.CreateTemp(s.dir, "respmux-spool-*")
	if err != nil {
		return err
	}
	if err = os.Remove(f.Name()); err == nil {
		_, err = f.Write(s.memory)
	}
	if err != nil {
		_ = f.Close() // nothing in it is wanted
		return err
	}
	s.file, s.memory = f, nil
	return nil
}

// Err returns the error of the first Write that failed.
func (s *Spool) Err() error { return s.err }

// Size returns how much has been written.
func (s *Spool) Size() int64 { return s.size }

// ReadAt implements [io.ReaderAt].
func (s *Spool) ReadAt(into []byte, offset int64) (int, error) {
	if s.file != nil {
		return s.file.ReadAt(into, offset)
	}
	return bytes.NewReader(s.memory).ReadAt(into, offset)
}

// Reader reads all that has been written, from the start.
func (s *Spool) Reader() *bufio.Reader {
	return bufio.NewReaderSize(io.NewSectionReader(s, 0, s.size), 64<<10)
}

// Close frees the file.
func (s *Spool) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = os.ErrClosed
	if s.file != nil {
		_ = s.file.Close() // nothing in it is wanted any more
	}
}
