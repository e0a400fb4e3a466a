package rdb

// This file stores the value in a payload from DUMP, without expanding more of it than there is room for.

import (
	"bufio"
	"errors"
	"fmt"
	"hash/maphash"
	"io"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// A Restoration says where the value in a payload goes. The payload may be ours, or that of Redis up
// to 7.4. After an error the key is as it was. The error is [ErrFooter], an [*Error] for damage, or a refusal.
type Restoration struct {
	Host  *router.Host // yields; it may be nil
	Cache *cache.Cache
	Key   []byte
	// Attributes has the key's expiry, idle time and frequency, and Event is for [cache.Cache.Store].
	Attributes cache.Value
	Event      string

	// Most, if it is above 0, is the size past which the value is refused with [cache.ErrOOM], even
	// where the cache would be overdrawn for it or refuses nothing.
	Most int64
	// Reserve, if it is set, is asked for the memory of an element that has to be expanded whole.
	Reserve func(bytes int) error
	// CheckOnly has the payload read, and nothing stored.
	CheckOnly bool
}

// From restores a payload that is in memory.
func (r Restoration) From(payload []byte) error {
	d := r.newDecoder()
	body, ok := payloadBody(payload, d.yield)
	if !ok {
		return ErrFooter
	}
	return r.run(d, int64(len(body)), func() { d.window, d.at = body, 0 })
}

// FromFile restores a payload that is not in memory, which it reads more than once.
func (r Restoration) FromFile(payload *io.SectionReader) error {
	d := r.newDecoder()
	size := payload.Size() - footerSize
	if size < 0 {
		return ErrFooter
	}
	d.source = bufio.NewReaderSize(payload, chunkSize)
	d.pieces(stringHead{size: int(size)}, func([]byte) {})
	version := d.fixed(2)
	d.consume()
	if crc := d.crc; d.fixed(8) != crc || version > newestVersion {
		return errors.Join(ErrFooter, d.err)
	}
	return r.run(d, size, func() {
		d.source.Reset(io.NewSectionReader(payload, 0, size))
		d.window, d.at = nil, 0
	})
}

func (r *Restoration) newDecoder() *decoder {
	return &decoder{input: input{host: r.Host, limits: limits{most: r.Most, reserve: r.Reserve}}, batch: new(batch), seed: maphash.MakeSeed()}
}

// run reads the body of a payload, which is size bytes that rewind goes to the start of.
func (r *Restoration) run(d *decoder, size int64, rewind func()) error {
	read := func(take func(*record) error) error {
		rewind()
		return d.payloadValue(size, take)
	}
	rewind()
	isLargeString := d.byte() == typeString && d.stringHead().size > largeString

	// A first reading, which keeps nothing, refuses most values that cannot fit before they take any
	// memory. It also vouches for a large string, which is then written straight into its place.
	if r.CheckOnly || isLargeString || r.Most > 0 && size*lzfRatio > r.Most {
		if err := read(func(*record) error { return nil }); err != nil || r.CheckOnly {
			return err
		}
	}
	if isLargeString {
		return r.Cache.StoreString(r.Key, d.record.stringLen, func(dst []byte) error {
			return read(func(part *record) error {
				for _, piece := range part.Words {
					dst = dst[copy(dst, piece):]
				}
				return nil
			})
		}, r.Attributes, r.Event)
	}

	var a assembly
	defer a.abandon()
	return read(func(part *record) error {
		if a.draft != nil && r.Most > 0 && a.draft.Size() > r.Most {
			return cache.ErrOOM
		}
		part.key, part.ExpiresAt, part.Idle = r.Key, r.Attributes.ExpiresAt, r.Attributes.Idle
		part.Frequency, part.HasFrequency = r.Attributes.Frequency, r.Attributes.HasFrequency
		return a.store(r.Cache, part, r.Event)
	})
}

// payloadValue reads the body of a payload, and gives take the parts of its value. The last part comes
// only once all of the body has been read.
func (d *decoder) payloadValue(size int64, take func(*record) error) error {
	d.passed, d.err, d.record = 0, nil, record{}
	d.reset()
	expanded := 0
	d.flush = func() {
		for i := 0; i < len(d.records) && d.err == nil; i++ {
			expanded += d.records[i].bytes
			d.afford(expanded)
			if d.err != nil {
				break
			}
			if err := take(&d.records[i]); errors.Is(err, ErrCorrupt) {
				d.fail(err)
			} else if err != nil {
				d.stop(err)
			}
		}
		d.reset()
		d.yield()
	}
	switch what := d.value(d.byte()); {
	case d.err != nil:
	case what != "":
		d.stop(fmt.Errorf("%w: the payload is %s", ErrUnsupported, what))
	case d.offset() < size:
		d.corrupt("the payload goes on after its value")
	case len(d.records) == 0:
		d.corrupt("the %s is empty", d.record.Type)
	default:
		d.flush()
	}
	return d.err
}
