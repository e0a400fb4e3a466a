package rdb

// DumpSources is [DumpLibraries] for sources that have been taken from their group, so any
// goroutine may call it.
func DumpSources(sources []string) []byte {
	var e encoder
	for _, source := range sources {
		e.library(source)
	}
	return e.payload()
}

// SizeOfLibraries returns the most bytes that [ParseLibraries] would return for a payload, without
// expanding any of it.
func SizeOfLibraries(payload []byte) (size int64) {
	const overhead = 48 // of a string in a growing slice, and of one that is stored as an integer
	in := input{window: payload}
	for in.err == nil && in.at < len(in.window) && in.byte() == opFunction {
		var stored, expanded int
		switch first := in.byte(); first {
		case stringInt8, stringInt16, stringInt32:
			stored = 1 << (first - stringInt8)
		case stringLZF:
			stored, expanded = in.size(in.length()), in.size(in.length())
		default:
			stored = in.size(in.lengthAfter(first))
		}
		if in.err != nil || stored > len(in.window)-in.at {
			break
		}
		const mostExpansion = 88 // of LZF, which has 264 bytes for 3
		size += int64(max(stored, min(expanded, mostExpansion*stored)) + overhead)
		in.at += stored
	}
	return size
}
