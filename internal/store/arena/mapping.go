package arena

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"
)

// maxHoles bounds the mappings that unmapping parts of others may add. Linux allows
// a process 65,530 by default.
const maxHoles = 16 << 10

var errNoAddresses = errors.New("out of addresses")

// A mapping is memory that the system gave in one call.
type mapping struct {
	base   Ref
	length int
	pieces []piece // what is still mapped, in order
}

type piece struct{ base, end Ref }

// pieceOf returns the position of the piece that holds r.
func (m *mapping) pieceOf(r Ref) int {
	i, _ := slices.BinarySearchFunc(m.pieces, r, func(p piece, r Ref) int {
		if p.end <= r {
			return -1
		}
		return +1
	})
	return i
}

// Mapped is the address space that the arena has from the system.
func (sp *space) Mapped() int64 { return sp.mapped }

// mmap maps pages, unless a test's limit forbids it.
func (sp *space) mmap(length int) ([]byte, error) {
	if sp.Allow != nil && !sp.Allow(sp.mapped+int64(length)) {
		return nil, unix.ENOMEM
	}
	return mapPages(length)
}

// extend maps a new free run.
func (sp *space) extend(length int) error {
	mem, err := sp.mmap(length)
	if err != nil {
		return err
	}
	base, ok := sp.addRegions(mem)
	if !ok {
		return errors.Join(errNoAddresses, unmapPages(mem))
	}
	useSmallPages(mem)
	sp.mapped += int64(length)
	sp.cold.add(base, length)
	return nil
}

// addRegions gives a mapping addresses. It leaves a gap after them, so that no run
// of this mapping touches one of another.
func (sp *space) addRegions(mem []byte) (base Ref, ok bool) {
	first, count := 1, len(mem)/regionSize+1 // no block may be at address 0
	for i := first; i < min(first+count, len(sp.regions)); i++ {
		if sp.regions[i].mapping != nil {
			first = i + 1
		}
	}
	if first+count > maxRegions {
		return 0, false
	}
	sp.regions = append(sp.regions, make([]region, max(0, first+count-len(sp.regions)))...)

	base = Ref(first) << regionBits
	m := &mapping{base, len(mem), []piece{{base, base + Ref(len(mem))}}}
	granules := len(mem)/granule + 1
	lent, spans := make([]uint32, granules), make([]*span, granules)
	for i := range count {
		offset := i * regionSize
		sp.regions[first+i] = region{mem[offset:], lent[offset/granule:], spans[offset/granule:], m}
	}
	return base, true
}

// unmap gives the system the addresses of a cold run's last length bytes, and
// reports whether it took them.
func (sp *space) unmap(r *run, length int) bool {
	base, end := r.end()-Ref(length), r.end()
	if unmapPages(sp.At(base)[:length]) != nil {
		return false
	}
	sp.cold.cut(r, base, length)
	sp.mapped -= int64(length)

	m := sp.regions[base>>regionBits].mapping
	i := m.pieceOf(base)
	left := []piece{{m.pieces[i].base, base}, {end, m.pieces[i].end}}
	left = slices.DeleteFunc(left, func(p piece) bool { return p.base == p.end })
	m.pieces = slices.Replace(m.pieces, i, i+1, left...)
	if len(m.pieces) == 0 {
		clear(sp.regions[m.base>>regionBits:][:m.length/regionSize+1])
	} else {
		sp.holes += len(left) - 1
	}
	return true
}

// isPiece reports whether a run is all of a piece, so that unmapping it makes no hole.
func (sp *space) isPiece(r *run) bool {
	m := sp.regions[r.base>>regionBits].mapping
	return m.pieces[m.pieceOf(r.base)] == piece{r.base, r.end()}
}

func (sp *space) unmapAll() {
	for i, region := range sp.regions {
		if m := region.mapping; m != nil && m.base == Ref(i)<<regionBits {
			for _, p := range m.pieces {
				_ = unmapPages(sp.At(p.base)[:p.end-p.base]) // on failure the pages only stay mapped
			}
		}
	}
}
