package args

// StringSpan turns the inclusive range that GETRANGE, BITCOUNT and BITPOS take,
// whose negative positions count from the end, into a half-open one within length.
// Unlike a range of a list, one that ends before the string covers its first byte or bit.
func StringSpan(first, last, length int64) (start, end int64) {
	if first < 0 {
		first = max(first+length, 0)
	}
	if last < 0 {
		last = max(last+length, 0)
	}
	end = min(last, length-1) + 1
	return min(first, end), end
}
