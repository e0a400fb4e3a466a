package hyperloglog

// This file edits a sparse sketch.
//
// Some registers can be spelled in more than one way. A Redis replica repeats PFADD and PFMERGE, and
// must come to the same bytes. So runs are split and joined here just where Redis does that, and a
// sketch becomes dense at the same moment.

import "slices"

const (
	maxSparseSize  = 3000
	maxSparseValue = 32
	maxValueRun    = 4
	maxShortZeros  = 64
)

// A run is some neighbouring registers that have one value.
type run struct {
	start, length uint16
	value         byte
	size          byte // of its encoding
}

func newRun(start, length int, value byte) run {
	r := run{uint16(start), uint16(length), value, 1}
	if length > maxShortZeros {
		r.size = 2
	}
	return r
}

func (r run) end() int { return int(r.start + r.length) }

// sparse is a sparse sketch's runs, in order.
type sparse struct {
	runs []run
	size int // of the sketch
}

// decodeSparse takes the nil sketch for an empty one.
func (s sketch) decodeSparse() (sparse, error) {
	if s == nil {
		return sparse{[]run{newRun(0, registerCount, 0)}, headerSize + 2}, nil
	}
	runs, index := make([]run, 0, min(len(s), registerCount)), 0
	for data := s[headerSize:]; len(data) > 0 && index <= registerCount; {
		r := run{start: uint16(index), size: 1}
		switch first := data[0]; {
		case first >= 0x80:
			r.length, r.value = uint16(first&3)+1, first>>2&31+1
		case first < 0x40:
			r.length = uint16(first) + 1
		case len(data) == 1:
			return sparse{}, errCorrupt
		default:
			r.length, r.size = uint16(first&0x3f)<<8+uint16(data[1])+1, 2
		}
		runs, index, data = append(runs, r), r.end(), data[r.size:]
	}
	if index != registerCount {
		return sparse{}, errCorrupt
	}
	return sparse{runs, len(s)}, nil
}

// appendTo adds the encoding of the runs to a header.
func (p *sparse) appendTo(s sketch) sketch {
	for _, r := range p.runs {
		switch n := r.length - 1; {
		case r.value > 0:
			s = append(s, 0x80|(r.value-1)<<2|byte(n))
		case r.size == 1:
			s = append(s, byte(n))
		default:
			s = append(s, 0x40|byte(n>>8), byte(n))
		}
	}
	return s
}

// each gives visit the registers that are not zero.
func (p *sparse) each(visit func(register)) {
	for _, r := range p.runs {
		for i := int(r.start); r.value > 0 && i < r.end(); i++ {
			visit(register{i, r.value})
		}
	}
}

// raise reports whether a register was lower than given. If the new value does not fit the sparse
// encoding, raise changes nothing.
func (p *sparse) raise(to register) (raised, fits bool) {
	if to.value > maxSparseValue {
		return true, false
	}
	at, _ := slices.BinarySearchFunc(p.runs, to.index+1, func(r run, end int) int { return r.end() - end })
	old := p.runs[at]
	if old.value >= to.value {
		return false, true
	}
	pieces, growth := make([]run, 0, 3), -int(old.size)
	for _, r := range [...]run{
		newRun(int(old.start), to.index-int(old.start), old.value),
		newRun(to.index, 1, to.value),
		newRun(to.index+1, old.end()-to.index-1, old.value),
	} {
		if r.length > 0 {
			pieces, growth = append(pieces, r), growth+int(r.size)
		}
	}
	if growth > 0 && p.size+growth > maxSparseSize {
		return true, false
	}
	p.runs, p.size = slices.Replace(p.runs, at, at+1, pieces...), p.size+growth
	p.join(max(at-1, 0))
	return true, true
}

// join takes five steps from a run. Each joins the run with the next, if it can, or else goes on to the next.
func (p *sparse) join(at int) {
	for steps := 0; steps < 5 && at+1 < len(p.runs); steps++ {
		r, next := &p.runs[at], p.runs[at+1]
		if r.value == 0 || r.value != next.value || r.length+next.length > maxValueRun {
			at++
			continue
		}
		r.length += next.length
		p.runs, p.size = slices.Delete(p.runs, at+1, at+2), p.size-1
	}
}
