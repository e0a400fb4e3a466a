package rdb

// This file decompresses LZF: a series of tokens, each a run of literal bytes or a copy from
// earlier in the output.

const (
	lzfLongestToken = 33      // bytes of input
	lzfLongestCopy  = 264     // bytes of output, from three of input
	lzfHistory      = 8 << 10 // how far back a copy can reach
	lzfRatio        = lzfLongestCopy / 3
)

func (in *input) badLZF(h stringHead) {
	in.corrupt("an LZF string does not decompress to its %d bytes", h.size)
}

// inflate appends a short string to dst.
func (in *input) inflate(dst []byte, h stringHead) []byte {
	src := in.window[in.at:]
	if len(src) >= h.packed {
		src, in.at = src[:h.packed], in.at+h.packed
	} else {
		in.compressed = in.bytes(in.compressed[:0], h.packed)
		src = in.compressed
	}
	dst = in.grow(dst, h.size)
	if in.err != nil {
		return dst
	}
	if end, rest := decompress(dst[len(dst):len(dst)+h.size], 0, src); end < h.size || len(rest) > 0 {
		in.badLZF(h)
		return dst
	}
	in.yield()
	return dst[:len(dst)+h.size]
}

// inflatePieces is pieces for a compressed string of any length. It holds one chunk of it at a time.
func (in *input) inflatePieces(h stringHead, each func([]byte)) {
	if in.inflated == nil {
		in.inflated = make([]byte, lzfHistory+chunkSize)
	}
	var src []byte
	out, at, unread, owed := in.inflated, 0, h.packed, h.size
	for in.err == nil && unread+len(src) > 0 {
		if len(src) < lzfLongestToken && unread > 0 {
			some := min(unread, chunkSize)
			in.compressed = in.bytes(append(in.compressed[:0], src...), some)
			src, unread = in.compressed, unread-some
		}
		if len(out)-at < lzfLongestCopy {
			at = copy(out, out[at-lzfHistory:at])
		}
		end, rest := decompress(out[:min(len(out), at+owed)], at, src)
		if end == at || in.err != nil {
			break
		}
		each(out[at:end])
		at, src, owed = end, rest, owed-(end-at)
		in.yield()
	}
	if owed+unread+len(src) > 0 {
		in.badLZF(h)
	}
}

// decompress decodes tokens into dst from the given place on. It stops at a token that is cut short,
// does not fit or reaches back too far, and returns how far it has come in dst and what is left of src.
func decompress(dst []byte, at int, src []byte) (end int, rest []byte) {
	const wide = 16 // most tokens are shorter, and to copy this many bytes needs no call
	for len(src) > 1 {
		control := int(src[0])
		if control < 32 {
			n := control + 1
			switch {
			case n <= wide && len(src) > wide && at+wide <= len(dst):
				*(*[wide]byte)(dst[at:]) = [wide]byte(src[1:])
			case n < len(src) && at+n <= len(dst):
				copy(dst[at:], src[1:1+n])
			default:
				return at, src
			}
			at, src = at+n, src[1+n:]
			continue
		}
		n, low, next := control>>5+2, int(src[1]), 2
		if control>>5 == 7 {
			if len(src) < 3 {
				break
			}
			n, low, next = n+low, int(src[2]), 3
		}
		from := at - 1 - (control&31<<8 | low)
		switch {
		case from < 0 || at+n > len(dst):
			return at, src
		case n <= wide && from+n <= at && at+wide <= len(dst):
			*(*[wide]byte)(dst[at:]) = [wide]byte(dst[from:])
		default:
			for done := 0; done < n; { // a copy may run into its own output
				done += copy(dst[at+done:at+n], dst[from:at+done])
			}
		}
		at, src = at+n, src[next:]
	}
	return at, src
}
