package shell

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"

	"github.com/respmux/respmux/router"
)

const (
	ctrlC     = "\x03"
	clearLine = "\x05\x15" // Ctrl-E, Ctrl-U
	// The editor reports its line only on a key that it does not know, so probeKey is
	// added after whatever is typed.
	probeKey = '\x1f'
	// The editor drops what is typed past this many characters.
	longestLine = 4096
)

var errInterrupted = errors.New("interrupted")

// A prompt is an interactive session. It is the editor's terminal, so that it
// can print pushes and hints while the editor waits for a key.
type prompt struct {
	*client
	ctx     context.Context
	editor  *term.Terminal
	width   int
	history history
	catalog catalog

	keys    <-chan result[[]byte]
	typed   []byte // not yet given to the editor
	keysErr error
	hint    string
}

func interact(ctx context.Context, c *client) error {
	fd := int(c.In.(*os.File).Fd())
	before, err := term.MakeRaw(fd)
	if err != nil {
		return err
	}
	defer func() { _ = term.Restore(fd, before) }() // fails only if the terminal has gone
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	return newPrompt(ctx, c).run()
}

func newPrompt(ctx context.Context, c *client) *prompt {
	p := &prompt{client: c, ctx: ctx, width: 80, catalog: catalog{}, history: history{path: c.History, secret: c.Secret}}
	in := c.In
	p.keys = produce(ctx, func() ([]byte, error) {
		keys := make([]byte, 4096)
		n, err := in.Read(keys)
		return keys[:n], err
	})
	p.editor = term.NewTerminal(p, "")
	p.editor.History, p.editor.AutoCompleteCallback = &p.history, p.onKey
	return p
}

func (p *prompt) run() error {
	p.checkHistory(p.history.load())
	p.learn()
	for {
		p.resize()
		p.hint = ""
		p.editor.SetPrompt(p.label())
		line, err := p.editor.ReadLine()
		if errors.Is(err, io.EOF) || p.ctx.Err() != nil {
			fmt.Fprint(p.Out, "\r\n")
			return nil
		} else if err != nil {
			return err
		}
		words, err := split(line)
		switch {
		case utf8.RuneCountInString(line) >= longestLine:
			p.report(fmt.Errorf("not sent: the prompt takes fewer than %d characters; pipe a longer command in", longestLine))
		case err != nil:
			p.report(err)
		case len(words) == 0:
		case len(words) == 1 && (strings.EqualFold(words[0], "exit") || strings.EqualFold(words[0], "quit")):
			return nil
		case strings.EqualFold(words[0], "help"):
			fmt.Fprint(p.editor, p.catalog.help(words[1:]))
		default:
			p.execute(line, words)
		}
	}
}

func (p *prompt) label() string {
	label := p.Addr
	if p.Group != "" {
		label += "[" + escape(p.Group) + "]"
	}
	switch {
	case p.broken != nil:
		label += "(not connected)"
	case p.inMulti:
		label += "(multi)"
	case p.listening():
		label += "(listening)"
	}
	return label + "> "
}

func (p *prompt) execute(line string, words []string) {
	if p.broken != nil && !p.reconnect() {
		return
	}
	var reply router.Reply
	err := p.interruptibly(func(ctx context.Context) error {
		return p.do(ctx, words, func(r router.Reply) {
			reply = r
			fmt.Fprint(p.editor, p.render(r))
		})
	})
	// A line that the server does not know may be a mistyped AUTH, or a bare password.
	if !strings.HasPrefix(reply.Text, "ERR unknown ") && !strings.HasPrefix(reply.Text, "NOAUTH ") {
		p.checkHistory(p.history.save(line))
	}
	switch name := strings.ToLower(words[0]); {
	case errors.Is(err, errInterrupted):
		p.report(err)
		p.reconnect()
	case err != nil:
		p.report(err)
		p.close()
	case name == "auth" && reply.Kind == router.KindStatus && !p.inMulti && !p.listening():
		if _, err := p.ask(p.ctx, "hello", "3"); err != nil {
			p.report(err)
		}
		p.learn()
	}
}

// interruptibly runs work with a context that Ctrl-C ends. Other keys are kept.
func (p *prompt) interruptibly(work func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(p.ctx)
	defer cancel(nil)
	done := make(chan error)
	go func() { done <- work(ctx) }()
	for {
		select {
		case err := <-done:
			return err
		case keys := <-p.keys:
			if i := bytes.LastIndex(keys.value, []byte(ctrlC)); i >= 0 {
				p.typed, keys.value = nil, keys.value[i+1:]
				cancel(errInterrupted)
			}
			p.queue(keys)
		}
	}
}

// reconnect begins afresh, as the same user and in the same group.
func (p *prompt) reconnect() bool {
	p.close()
	if err := p.interruptibly(p.connect); err != nil {
		p.report(err)
		// Drop a login or a group that the server now refuses, or the shell could never reconnect.
		if refusal, ok := errors.AsType[*greetingError](err); ok {
			p.Group = ""
			if refusal.command == "auth" {
				p.User, p.Password = "", ""
			}
		}
		return false
	}
	p.learn()
	return true
}

// learn asks the server for its commands. If it refuses, there are no hints.
func (p *prompt) learn() {
	err := p.interruptibly(func(ctx context.Context) error {
		docs, err := p.ask(ctx, "command", "docs")
		clear(p.catalog)
		p.catalog.add(docs)
		return err
	})
	if err != nil {
		p.report(err)
		p.close()
	}
}

func (p *prompt) report(err error) { fmt.Fprintf(p.editor, "(%s)\n", escape(err.Error())) }

func (p *prompt) checkHistory(err error) {
	if err != nil {
		p.report(fmt.Errorf("history will not be saved: %w", err))
		p.history.path = ""
	}
}

func (p *prompt) resize() {
	if f, ok := p.Out.(*os.File); ok {
		if width, height, err := term.GetSize(int(f.Fd())); err == nil && width > 0 && width != p.width {
			p.width = width
			_ = p.editor.SetSize(width, height) // a failed write shows at the next one
		}
	}
}

// Write passes on the editor's output.
func (p *prompt) Write(b []byte) (int, error) { return p.Out.Write(b) }

// Read gives the editor keys. Until there are some, it shows the hint and pushes.
func (p *prompt) Read(b []byte) (int, error) {
	for len(p.typed) == 0 {
		if p.keysErr != nil {
			return 0, p.keysErr
		}
		if p.hint != "" {
			fmt.Fprintf(p.Out, "\x1b[2m%s\x1b[0m\x1b[%dD", p.hint, utf8.RuneCountInString(p.hint))
		}
		select {
		case <-p.ctx.Done():
			return 0, io.EOF
		case keys := <-p.keys:
			p.eraseHint()
			p.accept(keys)
		case r := <-p.replies:
			p.eraseHint()
			if r.err == nil {
				fmt.Fprint(p.editor, p.render(r.value))
				continue
			}
			lost := p.inMulti
			p.close()
			p.editor.SetPrompt(p.label())
			if lost {
				p.report(errors.New("the connection has closed, and the transaction is discarded"))
			} else {
				p.report(errors.New("the connection has closed; the next command opens another"))
			}
		}
	}
	n := copy(b, p.typed)
	p.typed = p.typed[n:]
	return n, nil
}

func (p *prompt) accept(keys result[[]byte]) {
	p.hint = ""
	p.resize()
	stop := bytes.Contains(keys.value, []byte(ctrlC)) && p.broken == nil && p.listening()
	p.queue(keys)
	if stop {
		p.reconnect()
		p.editor.SetPrompt(p.label())
		p.report(errors.New("stopped listening"))
	}
}

func (p *prompt) queue(keys result[[]byte]) {
	typed := keys.value
	p.typed, p.keysErr = append(p.typed, bytes.ReplaceAll(typed, []byte(ctrlC), []byte(clearLine))...), keys.err
	// The probe must not land inside a character or an escape sequence.
	if utf8.Valid(typed) && !bytes.HasSuffix(typed, []byte("\x1b")) && !bytes.HasSuffix(typed, []byte("\x1b[")) {
		p.typed = append(p.typed, probeKey)
	}
}

func (p *prompt) eraseHint() {
	if p.hint != "" {
		fmt.Fprint(p.Out, "\x1b[K")
	}
}

func (p *prompt) onKey(line string, pos int, key rune) (string, int, bool) {
	p.hint = ""
	switch {
	case key == probeKey && pos == len(line):
		hint := []rune(p.catalog.hint(line))
		room := p.width - 1 - utf8.RuneCountInString(p.label()+line)%p.width
		p.hint = string(hint[:min(len(hint), room)])
	case key == '\t':
		head := p.completed(line[:pos])
		return head + line[pos:], len(head), true
	}
	return "", 0, false
}

// completed extends the last word of head as far as is certain, or else lists
// what it can become.
func (p *prompt) completed(head string) string {
	candidates := p.catalog.complete(head)
	if len(candidates) == 0 {
		return head
	}
	start := strings.LastIndexByte(head, ' ') + 1
	common := candidates[0] + " "
	for !strings.HasPrefix(candidates[len(candidates)-1]+" ", common) {
		common = common[:len(common)-1]
	}
	if len(common) <= len(head)-start {
		fmt.Fprint(p.editor, columns(candidates, p.width))
		return head
	}
	return head[:start] + common
}

// columns lays words out in rows that fit a width.
func columns(words []string, width int) string {
	each := len(slices.MaxFunc(words, func(a, b string) int { return len(a) - len(b) })) + 2
	var b strings.Builder
	for row := range slices.Chunk(words, max(width/each, 1)) {
		for _, word := range row {
			fmt.Fprintf(&b, "%-*s", each, word)
		}
		b.WriteByte('\n')
	}
	return b.String()
}
