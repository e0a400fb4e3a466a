// Package shell is a client for people and scripts: it runs one command, the
// lines of a pipe, or an interactive prompt.
package shell

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/respmux/respmux/internal/request/resp"
	"github.com/respmux/respmux/router"
)

// ErrRefused says that a command failed. The cause has been printed already.
var ErrRefused = errors.New("a command failed")

// Options say where to connect and how to print.
type Options struct {
	Network, Addr  string
	TLS            *tls.Config // nil for none
	User, Password string
	Group          string // selected after logging in
	// Raw prints values as they are, one to a line.
	Raw bool
	// History is the file that keeps the prompt's lines; empty for none.
	History string
	// Secret names more commands, such as "vault|put", to keep out of history.
	Secret []string

	In       io.Reader
	Out, Err io.Writer
}

// Run runs the command in words. With no words it runs a prompt if input and
// output are terminals, and otherwise each line of input.
func Run(ctx context.Context, o Options, words []string) error {
	c := &client{Options: o}
	if err := c.connect(ctx); err != nil {
		return err
	}
	defer c.close()
	b := batch{client: c}
	switch {
	case len(words) > 0:
		if err := b.run(ctx, words, ""); err != nil {
			return err
		}
	case IsTerminal(o.In) && IsTerminal(o.Out):
		return interact(ctx, c)
	default:
		if err := b.runLines(ctx); err != nil {
			return err
		}
	}
	return b.finish(ctx)
}

// IsTerminal reports whether a reader or a writer is a terminal.
func IsTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// A batch runs commands for a script: errors go to Err, and are remembered.
type batch struct {
	*client
	failed bool
}

func (b *batch) run(ctx context.Context, words []string, where string) error {
	return b.do(ctx, words, func(r router.Reply) { b.print(r, where) })
}

func (b *batch) print(r router.Reply, where string) {
	b.failed = b.failed || hasError(r)
	if r.Kind == router.KindError {
		fmt.Fprintln(b.Err, where+escape(r.Text))
	} else if _, err := io.WriteString(b.Out, b.render(r)); err != nil {
		b.failed = true
		fmt.Fprintln(b.Err, err)
	}
}

func (b *batch) runLines(ctx context.Context) error {
	in := bufio.NewReader(transform.NewReader(b.In, unicode.BOMOverride(transform.Nop)))
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	lines := produce(ctx, func() (string, error) { return in.ReadString('\n') })
	replies := b.replies
	for number := 1; ; {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case r := <-replies:
			if r.err != nil {
				replies, b.broken = nil, r.err // an error only if a command follows
			} else {
				b.print(r.value, "")
			}
		case line := <-lines:
			if line.err != nil && !errors.Is(line.err, io.EOF) {
				return fmt.Errorf("reading line %d: %w", number, line.err)
			}
			where := fmt.Sprintf("line %d: ", number)
			if words, err := split(line.value); err != nil {
				b.print(router.Reply{Kind: router.KindError, Text: err.Error()}, where)
			} else if len(words) > 0 {
				if err := b.run(ctx, words, where); err != nil {
					return fmt.Errorf("%s%w", where, err)
				}
			}
			number++
			if line.err != nil {
				return nil
			}
		}
	}
}

// finish prints what a subscription or MONITOR brings, until it is interrupted.
func (b *batch) finish(ctx context.Context) error {
	for b.listening() && ctx.Err() == nil {
		r, err := b.receive(ctx)
		if err == nil {
			b.print(r, "")
		} else if ctx.Err() == nil {
			return err
		}
	}
	if b.failed {
		return ErrRefused
	}
	return nil
}

// split splits a line with Redis's quoting. A comment has no words.
func split(line string) (words []string, err error) {
	if strings.Contains(strings.TrimSpace(line), "\r") {
		return nil, errors.New(`a carriage return is inside the line: end lines with LF or CRLF, and write "\r" in a word`)
	}
	if strings.HasPrefix(strings.TrimSpace(line), "#") {
		return nil, nil
	}
	raw, err := resp.SplitLine([]byte(line))
	if err != nil {
		return nil, errors.New("unbalanced quotes: a closing quote is missing, or is not followed by a space")
	}
	for _, word := range raw {
		words = append(words, string(word))
	}
	return words, nil
}

type result[T any] struct {
	value T
	err   error
}

// produce calls next on another goroutine, so that a blocking read can be one
// case of a select. The channel is not closed: its last result has an error.
func produce[T any](ctx context.Context, next func() (T, error)) <-chan result[T] {
	results := make(chan result[T])
	go func() {
		for {
			value, err := next()
			select {
			case results <- result[T]{value, err}:
			case <-ctx.Done():
				return
			}
			if err != nil {
				return
			}
		}
	}()
	return results
}
