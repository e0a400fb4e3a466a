package cache

import "slices"

func streamType() typeInfo {
	return typeInfo{name: TypeStream, class: 't', replays: map[string]replay{
		"XADD":   {4, anyNumber, onStream(replayXAdd)},
		"XDEL":   {2, anyNumber, onStream(replayXDel)},
		"XTRIM":  {3, 4, onStream(replayXTrim)},
		"XSETID": {2, 6, onStream(replayXSetID)},
		"XACK":   {3, anyNumber, onStream(replayXAck)},
		"XCLAIM": {5, anyNumber, onStream(replayXClaim)},
		"XGROUP": {3, 7, replayXGroup},
	}}
}

// effectWords reads the words of an effect. The first error sticks, and reads then return zeros.
type effectWords struct {
	rest [][]byte
	err  error
}

func (w *effectWords) next() (word []byte) {
	if len(w.rest) == 0 || w.err != nil {
		w.fail(errSyntax)
		return nil
	}
	word, w.rest = w.rest[0], w.rest[1:]
	return word
}

func (w *effectWords) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

// take passes over the next word if it is the keyword.
func (w *effectWords) take(keyword string) bool {
	if w.err != nil || len(w.rest) == 0 || !isWord(w.rest[0], keyword) {
		return false
	}
	w.next()
	return true
}

func (w *effectWords) int() int64 {
	n, err := parseInt(w.next())
	w.fail(err)
	return n
}

// intAfter reads an optional clause.
func (w *effectWords) intAfter(keyword string, fallback int64) int64 {
	if w.take(keyword) {
		return w.int()
	}
	return fallback
}

func (w *effectWords) id() StreamID {
	id, err := ParseStreamID(w.next(), 0)
	w.fail(err)
	return id
}

// ids reads as many as there are.
func (w *effectWords) ids() (ids []StreamID) {
	for ; len(w.rest) > 0; w.rest = w.rest[1:] {
		id, err := ParseStreamID(w.rest[0], 0)
		if err != nil {
			break
		}
		ids = append(ids, id)
	}
	return ids
}

// done reports whether all the words have been read, and were right.
func (w *effectWords) done() bool {
	if len(w.rest) > 0 {
		w.fail(errSyntax)
	}
	return w.err == nil
}

// onStream makes a replay of a function that gets a stream, and the words after its key.
func onStream(run func(*Stream, *effectWords)) func(*Cache, [][]byte) error {
	return func(c *Cache, args [][]byte) error {
		s, err := c.Stream(args[0])
		if err != nil {
			return err
		}
		w := effectWords{rest: args[1:]}
		run(&s, &w)
		return w.err
	}
}

func replayXAdd(s *Stream, w *effectWords) {
	if id := w.id(); w.err == nil {
		w.fail(s.AddWithID(id, w.rest...))
	}
}

func replayXDel(s *Stream, w *effectWords) {
	if ids := w.ids(); w.done() {
		s.Remove(ids...)
	}
}

func replayXTrim(s *Stream, w *effectWords) {
	if !w.take("MAXLEN") {
		w.fail(errSyntax)
	}
	w.take("=")
	if keep := w.int(); w.done() {
		s.Trim(StreamTrim{MaxLen: int(keep)})
	}
}

func replayXSetID(s *Stream, w *effectWords) {
	last, added, maxDeleted := w.id(), w.intAfter("ENTRIESADDED", -1), StreamID{}
	if w.take("MAXDELETEDID") {
		maxDeleted = w.id()
	}
	if w.done() {
		w.fail(s.SetHistory(last, added, maxDeleted))
	}
}

func replayXAck(s *Stream, w *effectWords) {
	if group, ids := w.next(), w.ids(); w.done() {
		s.Acknowledge(group, ids...)
	}
}

// replayXClaim also takes LASTID, which Redis adds.
func replayXClaim(s *Stream, w *effectWords) {
	group, p := w.next(), PendingEntry{Consumer: w.next()}
	leastIdle, ids := w.int(), w.ids()
	p.DeliveredAt, p.Deliveries = w.intAfter("TIME", -1), w.intAfter("RETRYCOUNT", -1)
	if leastIdle != 0 || p.DeliveredAt < 0 || p.Deliveries < 0 || !w.take("FORCE") || !w.take("JUSTID") {
		w.fail(errSyntax)
	}
	var last StreamID
	if w.take("LASTID") {
		last = w.id()
	}
	if !w.done() {
		return
	}
	for _, p.ID = range ids {
		_, err := s.Claim(group, p)
		w.fail(err)
	}
	if _, g, err := s.writeGroup(group); err == nil && g.last.less(last) {
		g.last = last
		s.held.commitPosition("", g)
	}
}

func replayXGroup(c *Cache, args [][]byte) error {
	subcommand, group := args[0], args[2]
	s, err := c.Stream(args[1])
	if err != nil {
		return err
	}
	w := effectWords{rest: args[3:]}
	switch creates := isWord(subcommand, "CREATE"); {
	case creates || isWord(subcommand, "SETID"):
		last := s.Info().LastID
		if !w.take("$") {
			last = w.id()
		}
		w.rest = slices.DeleteFunc(slices.Clone(w.rest), func(word []byte) bool { return isWord(word, "MKSTREAM") })
		switch read := w.intAfter("ENTRIESREAD", -1); {
		case !w.done():
		case creates:
			err = s.AddGroup(group, last, read)
		default:
			err = s.SeekGroup(group, last, read)
		}
	case isWord(subcommand, "DESTROY") && len(args) == 3:
		s.RemoveGroup(group)
	case isWord(subcommand, "CREATECONSUMER") && len(args) == 4:
		_, err = s.AddConsumer(group, args[3])
	case isWord(subcommand, "DELCONSUMER") && len(args) == 4:
		_, err = s.RemoveConsumer(group, args[3])
	default:
		err = errSyntax
	}
	w.fail(err)
	return w.err
}
