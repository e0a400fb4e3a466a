package persist

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Fsync says when the log is synced. In every mode a change is handed to the
// operating system before its reply is sent, and then outlives the process.
type Fsync uint8

// The modes, as in Redis's appendfsync.
const (
	EverySecond Fsync = iota // "everysec"
	Always                   // "always": before any client can learn of the change
	Never                    // "no": when the operating system chooses
)

var fsyncNames = []string{"everysec", "always", "no"}

// String returns "everysec", "always" or "no".
func (f Fsync) String() string {
	if f > Never {
		return strconv.Itoa(int(f))
	}
	return fsyncNames[f]
}

// Set reads what String returns. With it, a *Fsync is a [flag.Value].
func (f *Fsync) Set(text string) error {
	i := slices.Index(fsyncNames, strings.ToLower(text))
	if i < 0 {
		return errors.New("argument(s) must be one of the following: everysec, always, no")
	}
	*f = Fsync(i)
	return nil
}

// A SaveRule asks for a snapshot when the last is at least After old, and there
// have been at least Changes changes since.
type SaveRule struct {
	After   time.Duration
	Changes int64
}

// SaveRules ask for a snapshot when any of them does.
type SaveRules []SaveRule

// String returns the rules as Redis's pairs of seconds and changes: "3600 1 300 100".
func (rules SaveRules) String() string {
	var pairs []string
	for _, rule := range rules {
		pairs = append(pairs, fmt.Sprint(int64(rule.After/time.Second), rule.Changes))
	}
	return strings.Join(pairs, " ")
}

// Set reads what String returns. With it, a *SaveRules is a [flag.Value].
func (rules *SaveRules) Set(text string) error {
	var parsed SaveRules
	for pair := range slices.Chunk(strings.Fields(text), 2) {
		seconds, badSeconds := strconv.ParseUint(pair[0], 10, 32)
		changes, badChanges := strconv.ParseUint(pair[len(pair)-1], 10, 63)
		if len(pair) < 2 || badSeconds != nil || badChanges != nil || seconds == 0 {
			return errors.New("Invalid save parameters: give pairs of seconds and changes")
		}
		parsed = append(parsed, SaveRule{time.Duration(seconds) * time.Second, int64(changes)})
	}
	*rules = parsed
	return nil
}

func (rules SaveRules) due(age time.Duration, changes int64) bool {
	return slices.ContainsFunc(rules, func(rule SaveRule) bool { return age >= rule.After && changes >= max(rule.Changes, 1) })
}

func (o Options) validate() error {
	switch {
	case o.Fsync > Never:
		return fmt.Errorf("the Fsync mode %v is not EverySecond, Always or Never", o.Fsync)
	case slices.ContainsFunc(o.Save, func(rule SaveRule) bool { return rule.After < time.Second || rule.Changes < 0 }):
		return errors.New("a save rule needs a time of at least a second, and a number of changes that is not negative")
	}
	return nil
}
