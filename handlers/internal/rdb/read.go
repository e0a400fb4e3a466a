package rdb

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"hash/maphash"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
)

// Options adjust the reading of a snapshot. The zero value loses nothing.
type Options struct {
	// Skip, if it is set, is told of each module value and module's aux
	// data, which is then left out. Otherwise any of them is an error.
	Skip func(Skipped)
	// Progress, if it is set, is called after every few hundred keys. Like Skip, it
	// runs on the goroutine that reads.
	Progress func(keys, bytes int64)

	// DropExpired leaves out the keys whose time has passed. Do not set it if
	// effects follow, since they may rely on such keys; and then keep the pool out
	// of [cache.Active] mode until they have been applied.
	DropExpired bool
	// Replace first clears every group, deletes the libraries and, unless the snapshot is Redis's, drops
	// those that it lacks. Otherwise only keys of the same name are replaced.
	Replace bool
	// KeepSettings, if it is set, is asked on the consumer whether a group that exists
	// keeps its settings. It takes its stored index in any case.
	KeepSettings func(group string) bool
}

// Skipped describes something that was left out.
type Skipped struct {
	What     string // such as "a value of the module type ReJSON-RL"
	Key      []byte // nil if it is not a key
	Database int
	Offset   int64
}

func (s Skipped) String() string {
	if s.Key == nil {
		return s.What
	}
	return fmt.Sprintf("%s, at the key %.128q in database %d", s.What, s.Key, s.Database)
}

// A Summary describes a snapshot, or the part of it before an error.
type Summary struct {
	Version   int
	Aux       map[string]string    // all but the groups
	Groups    []Group              // none if Redis wrote it
	Libraries map[string][]string  // the source of each function library, by group
	Custom    map[cache.Type]int64 // the number of keys of each custom type
	Bytes     int64
	Keys      int64 // with the expired, and without the skipped
	Expired   int64 // keys that DropExpired left out
	Skipped   int64
	// Checksummed is false if the snapshot was written without a checksum.
	Checksummed bool
}

// Ours reports whether respmux wrote the snapshot.
func (s Summary) Ours() bool { return s.Aux[auxFormat] != "" }

// BeginsSnapshot reports whether data begins as a snapshot does, of whatever version.
func BeginsSnapshot(data []byte) bool {
	if len(data) < headerSize {
		return false
	}
	version, ok := bytes.CutPrefix(data[:headerSize], []byte(magic))
	if !ok {
		version, ok = bytes.CutPrefix(data[:headerSize], []byte(valkeyMagic))
	}
	return ok && len(bytes.Trim(version, "0123456789")) == 0
}

// Check reads one snapshot, as [Load] would, but keeps none of its data. Any
// goroutine may call it. It cannot tell whether a custom value would decode.
func Check(ctx context.Context, source *bufio.Reader, options Options) (Summary, error) {
	return read(ctx, source, options, discard{})
}

// A sink takes what a reader has read.
type sink interface {
	// begin is called once, before any batch.
	begin(head) error
	// exchange takes a batch, and returns one that is free.
	exchange(*batch) (*batch, error)
}

// A head is what comes before the keys.
type head struct {
	groups    []Group
	libraries map[string][]string
}

type discard struct{}

func (discard) begin(head) error                  { return nil }
func (discard) exchange(b *batch) (*batch, error) { return b, nil }

// A reader reads the records of a snapshot.
type reader struct {
	decoder
	options  Options
	summary  Summary
	database int
	begun    bool // the sink has been given the groups
}

func read(ctx context.Context, source *bufio.Reader, options Options, to sink) (Summary, error) {
	r := &reader{options: options, summary: Summary{Aux: map[string]string{}, Custom: map[cache.Type]int64{}}}
	r.source, r.batch, r.seed = source, new(batch), maphash.MakeSeed()
	r.reset()
	r.flush = func() {
		if r.err == nil {
			if err := r.handOn(ctx, to); err != nil {
				r.stop(err)
			}
		}
		r.shrink()
		r.reset()
	}
	for r.header(); r.err == nil && r.next(); {
		if r.full() {
			r.flush()
		}
	}
	r.trailer()
	r.flush()
	r.consume()
	r.summary.Bytes = r.offset()
	return r.summary, r.err
}

func (r *reader) handOn(ctx context.Context, to sink) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	if !r.begun {
		r.begun = true
		if err := to.begin(head{r.summary.Groups, r.summary.Libraries}); err != nil {
			return err
		}
	}
	if r.batch, err = to.exchange(r.batch); err == nil && r.options.Progress != nil {
		r.options.Progress(r.summary.Keys, r.offset())
	}
	return err
}

// largeBatch is the size above which a batch has an element that is large by itself.
const largeBatch = 1 << 20

// shrink lets go of the memory that large elements have needed, once a batch has had none.
func (r *reader) shrink() {
	switch bytes := r.extent().bytes; {
	case bytes > largeBatch:
		r.wasLarge = true
	case r.wasLarge:
		*r.batch = batch{}
	}
}

func (r *reader) header() {
	name := r.bytes(nil, len(magic))
	if string(name) == valkeyMagic[:len(magic)] {
		name = r.bytes(name, headerSize-len(magic))
		if BeginsSnapshot(name) {
			r.fail(fmt.Errorf("%w: %s is Valkey's own format, and only Redis's is read", ErrVersion, name))
		}
	}
	if string(name) != magic {
		r.corrupt("a snapshot begins with %q, not %q", magic, name)
	}
	digits := r.bytes(nil, 4)
	version, err := strconv.ParseUint(string(digits), 10, 16)
	r.summary.Version = int(version)
	switch {
	case err != nil || version == 0:
		r.corrupt("%q is not an RDB version", digits)
	case version > newestVersion:
		r.fail(fmt.Errorf("%w: RDB %d is newer than %d, that of Redis 7.4", ErrVersion, version, newestVersion))
	}
}

func (r *reader) trailer() {
	if r.summary.Version < checksumSince || r.err != nil {
		return
	}
	r.consume()
	actual := r.crc
	stored := r.fixed(8)
	// Redis can be told to write no checksum. We always write one.
	r.summary.Checksummed = stored != 0 || r.summary.Ours()
	if r.summary.Checksummed && stored != actual {
		r.corrupt("the checksum is %016x, but that of the contents is %016x", stored, actual)
	}
}

// next reads one key with its attributes, or one other record. It returns false
// after the last.
func (r *reader) next() bool {
	r.record = record{database: r.database, offset: r.offset()}
	switch code := r.attributes(); code {
	case opEnd:
		return false
	case opSelect:
		index := r.length()
		r.database = int(index)
		if index > math.MaxInt32 {
			r.corrupt("a database has the index %d", index)
		}
	case opSlotInfo:
		r.skipLengths(3)
	case opResize:
		r.skipLengths(2)
	case opAux:
		r.aux(string(r.string(nil)), r.string(nil))
	case opFunction:
		r.library(groups.DefaultName, string(r.string(nil)))
	case opEarlyFunction:
		r.fail(fmt.Errorf("%w: a function library from a release candidate of Redis 7.0", ErrVersion))
	case opModuleAux:
		name := moduleName(r.length())
		r.skipModuleData()
		r.skip("the aux data of the module type "+name, nil)
	default:
		r.key(code)
	}
	return true
}

// attributes reads what comes before a key, and returns the byte after that.
func (r *reader) attributes() byte {
	for {
		switch code := r.byte(); code {
		case opExpiryMillis:
			r.record.ExpiresAt = max(int64(r.fixed(8)), 1)
		case opExpirySeconds:
			r.record.ExpiresAt = max(int64(r.fixed(4))*1000, 1)
		case opIdle:
			r.record.Idle = time.Duration(min(r.length(), math.MaxInt32)) * time.Second
		case opFrequency:
			r.record.Frequency, r.record.HasFrequency = r.byte(), true
		default:
			return code
		}
	}
}

func (r *reader) key(code byte) {
	start, bytes := len(r.data), r.wordBytes
	r.record.key = r.word()
	if what := r.value(code); what != "" {
		r.skip(what, append([]byte{}, r.record.key...))
		r.data, r.wordBytes = r.data[:start], bytes
	} else if r.err == nil && !r.record.isEmpty() {
		r.summary.Keys++
		if code == typeModule {
			r.summary.Custom[r.record.Type]++
		}
	}
}

func (r *reader) skip(what string, key []byte) {
	switch s := (Skipped{what, key, r.database, r.record.offset}); {
	case r.err != nil:
	case r.options.Skip == nil:
		r.err = &Error{s.Offset, fmt.Errorf("%w: %s", ErrUnsupported, s)}
	default:
		r.summary.Skipped++
		r.options.Skip(s)
	}
}

func (r *reader) aux(name string, value []byte) {
	switch {
	case r.err != nil:
	case r.summary.Version < checksumSince: // a damaged version must not turn the checksum off
		r.corrupt("RDB %d has no aux fields", r.summary.Version)
	case name == auxFormat && string(value) != ownFormat && string(value) != firstFormat:
		r.fail(fmt.Errorf("%w: respmux's format %.16q, where this release knows up to %s", ErrVersion, value, ownFormat))
	case name == auxLibrary:
		group, source, _ := strings.Cut(string(value), " ")
		r.library(group, source)
	case name != auxGroup:
		r.summary.Aux[name] = string(value)
	case r.begun || r.summary.Keys > 0:
		r.corrupt("a group comes after the first key")
	default:
		g, err := decodeGroup(value)
		if err != nil {
			r.corrupt("a group: %v", err)
			return
		}
		r.summary.Groups = append(r.summary.Groups, g)
	}
}
