package executor

// holds keeps output back for [dispatch.Loop.Hold]. Holds are numbered from 1.
type holds struct {
	taken, released uint64
	output          []heldOutput // in the order made
	beforeOutput    []func()     // all output waits for these too
}

type heldOutput struct {
	conn  *Conn
	chunk *chunk
	fn    func(dropped bool) // in place of those two; see AfterOutput
	until uint64             // the latest hold at the time
}

func (h *holds) active() bool { return h.released < h.taken || len(h.beforeOutput) > 0 }

// Hold implements [dispatch.Loop].
func (k *consumer) Hold() (release func()) {
	k.holds.taken++
	n := k.holds.taken
	return func() { k.release(n) }
}

// BeforeOutput implements [dispatch.Loop].
func (k *consumer) BeforeOutput(fn func()) { k.holds.beforeOutput = append(k.holds.beforeOutput, fn) }

// AfterOutput implements [dispatch.Loop].
func (k *consumer) AfterOutput(fn func(dropped bool)) {
	if k.holds.active() {
		k.holds.output = append(k.holds.output, heldOutput{fn: fn, until: k.holds.taken})
	} else {
		fn(false)
	}
}

// endRound runs the BeforeOutput functions, and then releases the round's output.
// It reports whether there were any.
func (k *consumer) endRound() bool {
	h := &k.holds
	if len(h.beforeOutput) == 0 {
		return false
	}
	for i := 0; i < len(h.beforeOutput); i++ { //nolint:intrange // one may add another
		h.beforeOutput[i]()
	}
	clear(h.beforeOutput)
	h.beforeOutput = h.beforeOutput[:0]
	k.release(h.released)
	k.updateChanged()
	return true
}

func (k *consumer) release(n uint64) {
	h := &k.holds
	h.released = max(h.released, n)
	if len(h.beforeOutput) > 0 {
		return
	}
	free := 0
	for ; free < len(h.output) && h.output[free].until <= h.released; free++ {
		c := h.output[free].conn
		if c == nil {
			h.output[free].fn(false)
			continue
		}
		c.link.held--
		c.publish(h.output[free].chunk)
		if !k.finishIfDone(c) {
			c.notifier.Notify()
		}
	}
	kept := copy(h.output, h.output[free:])
	clear(h.output[kept:])
	h.output = h.output[:kept]
}

// collect takes what the engine has appended to a link's output, and passes it
// to the writer or puts it on hold.
func (k *consumer) collect(c *Conn) {
	l := &c.link
	if l.corks > 0 && l.life != closeScheduled {
		k.countCorked(l, len(l.out))
		return
	}
	if l.corked > 0 {
		k.countCorked(l, 0)
	}
	k.flushed, l.counted = k.flushed-l.counted, 0
	if l.splices.list != nil {
		k.collectSpliced(c)
	}
	out := l.borrowed
	if len(l.out) == 0 {
		if out != nil {
			l.out, l.borrowed = nil, nil
			k.replyBuffer = out
		}
		return
	}
	if out == nil {
		out = &chunk{data: l.out, unpooled: true}
	} else {
		out.data = l.out
		out = k.takeReplies(out)
	}
	l.out, l.borrowed = nil, nil
	k.emit(c, out)
}

// emit passes a chunk to the writer, or puts it on hold.
func (k *consumer) emit(c *Conn, out *chunk) {
	c.addOutput(out, len(out.data))
	if !k.holds.active() {
		c.publish(out)
		return
	}
	c.link.held++
	k.holds.output = append(k.holds.output, heldOutput{conn: c, chunk: k.exec.shrink(out), until: k.holds.taken})
}

// DropHeld implements [dispatch.Loop].
func (k *consumer) DropHeld() {
	for c := range k.conns {
		if l := &c.link; len(l.out) > 0 && l.run != running && k.holds.active() {
			k.collect(c) // a message pushed by the current unit is dropped too
		}
	}
	for _, held := range k.holds.output {
		c := held.conn
		if c == nil {
			held.fn(true)
			continue
		}
		c.addOutput(held.chunk, -len(held.chunk.data))
		k.exec.freeChunk(held.chunk)
		c.link.held--
		c.link.abort()
		if c.link.life == sessionClosed {
			k.finishIfDone(c)
		} else {
			c.link.markChanged()
		}
	}
	clear(k.holds.output)
	k.holds.output = k.holds.output[:0]
}
