package rdb

// The data that only Redis has carries no overall length, so to pass over it is
// to read it.

func (d *decoder) skipString() { d.pieces(d.stringHead(), func([]byte) {}) }

func (d *decoder) skipBytes(n int) { d.blob = d.bytes(d.blob[:0], n) }

func (d *decoder) skipLengths(n int) {
	for range n {
		d.length()
	}
}

func (d *decoder) skipModuleData() {
	for tag := d.length(); tag != moduleEnd && d.err == nil; tag = d.length() {
		switch tag {
		case moduleSigned, moduleUnsigned:
			d.length()
		case moduleFloat:
			d.skipBytes(4)
		case moduleDouble:
			d.skipBytes(8)
		case moduleString:
			d.skipString()
		default:
			d.corrupt("no piece of a module's data has the tag %d", tag)
		}
	}
}
