package rdb

import (
	"github.com/respmux/respmux/handlers/internal/spool"
	"github.com/respmux/respmux/router"
)

// chunksPerWrite is how many chunks an aside gathers for its file.
const chunksPerWrite = 16

// An aside holds the encoding of one value until its reader is ready: a little in memory, and more in a
// temporary file. So a value is held only for as long as it takes to encode, however slow the reader
// is, and is never in memory twice. The file is written off the consumer.
type aside struct {
	host     *router.Host
	dir      string
	inMemory int64         // the size above which it needs a file
	fresh    func() []byte // returns an empty chunk
	conn     *router.Conn  // if it is set, is charged for memory that stands in for a file

	size    int64
	chunks  [][]byte // which follow what the file has
	file    *spool.Spool
	noFile  bool // none could be made
	charged int
	err     error

	writing [][]byte   // the chunks that are on their way to the file
	written chan error // has the outcome of that
	spare   [][]byte
}

// spill takes a full chunk, and returns an empty one. After an error it drops what it is given.
func (a *aside) spill(full []byte) []byte {
	a.host.Yield()
	if a.err != nil {
		return full[:0]
	}
	a.add(full)
	if a.file != nil && len(a.chunks) >= chunksPerWrite {
		a.write()
	}
	last := len(a.spare) - 1
	if last < 0 {
		return a.fresh()
	}
	empty := a.spare[last][:0]
	a.spare = a.spare[:last]
	return empty
}

func (a *aside) add(chunk []byte) {
	a.chunks, a.size = append(a.chunks, chunk), a.size+int64(len(chunk))
	if a.size > a.inMemory && a.file == nil && !a.noFile {
		var file *spool.Spool
		a.host.Await(func() { file, _ = spool.NewFile(a.dir) }) // without one, memory stands in
		a.file, a.noFile = file, file == nil
	}
	if a.noFile && a.conn != nil {
		a.err = a.conn.Reserve(len(chunk))
		if a.err == nil {
			a.charged += len(chunk)
		}
	}
}

// write begins to write the chunks, once those before them are in the file.
func (a *aside) write() {
	a.awaitWrite()
	file, chunks, written := a.file, a.chunks, make(chan error, 1)
	a.writing, a.written, a.chunks = chunks, written, nil
	go func() {
		for _, chunk := range chunks {
			_, _ = file.Write(chunk) // the file keeps the error
		}
		_, err := file.Write(nil)
		written <- err
	}()
}

func (a *aside) awaitWrite() {
	if a.written == nil {
		return
	}
	var err error
	select {
	case err = <-a.written:
	default:
		a.host.Await(func() { err = <-a.written })
	}
	if err != nil {
		a.err = err
	}
	a.spare, a.writing, a.written = append(a.spare, a.writing...), nil, nil
}

// finish takes the last chunk. All is then in the file, if there is one.
func (a *aside) finish(last []byte) error {
	if a.err == nil {
		a.add(last)
	}
	if a.file != nil && a.err == nil {
		a.write()
	}
	a.awaitWrite()
	a.spare = nil
	return a.err
}

func (a *aside) discard() {
	if a.file != nil {
		go a.file.Close() // which takes a while if the file is large
	}
	if a.charged > 0 {
		a.conn.Charge(-a.charged)
	}
	a.file, a.chunks, a.charged = nil, nil, 0
}
