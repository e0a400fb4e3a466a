// Package args parses the arguments that several families of Redis commands share:
// the clauses of SCAN, the timeout of a blocking command, a counted list of keys, and
// the like. It accepts what Redis accepts, and gives Redis's errors.
//
// A plugin adds the types, ends its pattern with the clauses, and reads them in its
// handler:
//
//	args.AddScanTypes(r)
//	r.Handle("bscan :group :key<key> "+args.ScanClauses, func(c *router.Context) error {
//		scan := args.ReadScan(c)
//		next, found := search(c, scan.Cursor, scan.Count, scan.Matches)
//		return args.ReplyScan(c, next, found)
//	})
package args

import (
	"bytes"
	"errors"
	"math"
	"strconv"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/glob"
)

// AtLeast returns a parser for [router.AddType] that takes integers from least
// up, and answers any other word with message.
func AtLeast(least int64, message string) func([]byte) (int64, error) {
	refused := errors.New(message)
	return func(word []byte) (int64, error) {
		if n, err := router.ParseInt(word); err == nil && n >= least {
			return n, nil
		}
		return 0, refused
	}
}

// NumKeys is the key function, for [router.Keys], of words that begin
// "numkeys key [key ...]". It finds none if the count is wrong. Rest must not be empty.
func NumKeys(rest [][]byte) [][]byte {
	n, err := router.ParseInt(rest[0])
	if err != nil || n < 0 || n >= int64(len(rest)) {
		return nil
	}
	return rest[1 : 1+n]
}

// ScanClauses is the cursor, MATCH and COUNT in the pattern of a SCAN command. It needs
// [AddScanTypes].
const ScanClauses = ":cursor<cursor> [match :pattern] [count :count<effort>]"

// AddScanTypes adds the types that [ScanClauses] uses.
func AddScanTypes(r *router.Router) {
	router.AddType(r, "cursor", parseCursor)
	router.AddType(r, "effort", func(word []byte) (int64, error) {
		n, err := router.ParseInt(word)
		if err == nil && n < 1 {
			return 0, router.ErrSyntax
		}
		return n, err
	})
}

// RefuseNoValues is the option of a scan whose results have no values to leave out. It refuses
// NOVALUES as Redis does.
func RefuseNoValues() router.Option {
	return router.Mismatch(func(word []byte) error {
		if bytes.EqualFold(word, []byte("novalues")) {
			return errors.New("NOVALUES option can only be used in HSCAN")
		}
		return nil
	})
}

// parseCursor accepts a sign and an empty word, because Redis does.
func parseCursor(word []byte) (uint64, error) {
	if len(word) == 0 {
		return 0, nil
	}
	digits := word
	if word[0] == '-' || word[0] == '+' {
		digits = word[1:]
	}
	n, err := strconv.ParseUint(string(digits), 10, 64)
	if err != nil {
		return 0, errors.New("invalid cursor")
	}
	if word[0] == '-' {
		n = -n
	}
	return n, nil
}

const scanCount = 10 // the default of COUNT

// A Scan is what a command gave for [ScanClauses].
type Scan struct {
	Cursor  uint64 // where to continue; 0 begins a scan
	Count   int    // about how many elements to visit; at least 1
	pattern []byte // nil matches all
	host    *router.Host
}

// ReadScan returns the command's [ScanClauses].
func ReadScan(c *router.Context) Scan {
	return Scan{router.Value[uint64](c, "cursor"), int(min(c.IntOr("count", scanCount), math.MaxInt32)), c.Bytes("pattern"), c.Host()}
}

// Found returns an empty slice in which to collect the words for [ReplyScan]. It has
// the capacity for a scan with the default COUNT.
func (Scan) Found() [][]byte { return make([][]byte, 0, 2*scanCount) }

// Matches reports whether name passes the MATCH clause.
func (s Scan) Matches(name []byte) bool {
	return s.pattern == nil || glob.MatchYielding(s.pattern, name, s.host.Yield)
}

// ReplyScan replies with the next cursor and what was found.
func ReplyScan(c *router.Context, next uint64, found [][]byte) error {
	w := c.Reply()
	w.Array(2)
	w.String(strconv.FormatUint(next, 10))
	w.Bulks(found...)
	return nil
}
