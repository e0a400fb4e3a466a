package lua

import (
	"fmt"
	"strings"
)

// A token is a keyword or an operator as it is written, or one of these.
type token string

const (
	tokenEOF    token = "<eof>"
	tokenName   token = "<name>"
	tokenNumber token = "<number>"
	tokenString token = "<string>"
)

// A SyntaxError says where and why a source does not compile.
type SyntaxError struct{ text string }

func (e *SyntaxError) Error() string { return e.text }

// A lexer reads one token at a time. It panics with a [*SyntaxError].
type lexer struct {
	chunk  string // as errors name it
	source string
	m      *Machine
	at     int
	line   int

	token    token
	raw      string // as errors quote it
	text     string // of a name or a string
	number   float64
	lastLine int // on which the token before this one ended
}

func (l *lexer) failNear(near, format string, args ...any) {
	text := fmt.Sprintf("%s:%d: %s", l.chunk, l.line, fmt.Sprintf(format, args...))
	if near != "" {
		text += fmt.Sprintf(" near '%s'", near[:min(len(near), 1024)])
	}
	panic(&SyntaxError{text})
}

func (l *lexer) fail(format string, args ...any) { l.failNear(l.raw, format, args...) }

// peek returns the byte so many ahead, or 0 past the end.
func (l *lexer) peek(ahead int) byte {
	l.m.Spend(2)
	if l.at+ahead < len(l.source) {
		return l.source[l.at+ahead]
	}
	return 0
}

func isDigit(c byte) bool    { return c-'0' < 10 }
func isNameByte(c byte) bool { return (c|0x20)-'a' < 26 || c == '_' || isDigit(c) }
func isNewline(c byte) bool  { return c == '\n' || c == '\r' }

// skipNewline takes one of \n, \r, \n\r and \r\n.
func (l *lexer) skipNewline() {
	if isNewline(l.peek(1)) && l.peek(1) != l.peek(0) {
		l.at++
	}
	l.at++
	l.line++
}

func (l *lexer) skipSpace() {
	for l.at < len(l.source) {
		switch c := l.peek(0); {
		case isNewline(c):
			l.skipNewline()
		case strings.IndexByte(spaces, c) >= 0:
			l.at++
		case c == '-' && l.peek(1) == '-':
			l.at += 2
			l.skipComment()
		default:
			return
		}
	}
}

func (l *lexer) skipComment() {
	if level, ok := l.longBracket('['); ok {
		l.readLong(level, "comment")
		return
	}
	for l.at < len(l.source) && !isNewline(l.peek(0)) {
		l.at++
	}
}

// advance reads the next token.
func (l *lexer) advance() {
	l.m.charge(tokenBytes)
	l.m.Spend(64)
	l.lastLine = l.line
	l.skipSpace()
	start := l.at
	switch c := l.peek(0); {
	case l.at == len(l.source):
		l.token, l.raw = tokenEOF, string(tokenEOF)
		return
	case isDigit(c) || c == '.' && isDigit(l.peek(1)):
		l.readNumber()
	case isNameByte(c):
		l.readName()
	case c == '"' || c == '\'':
		l.token, l.text = tokenString, l.readQuoted(c)
		l.m.charge(len(l.text))
		l.raw = string(c) + l.text + string(c)
		return
	case c == '[' && (l.peek(1) == '[' || l.peek(1) == '='):
		level, ok := l.longBracket('[')
		if !ok {
			l.failNear(l.source[l.at:l.at+1+level], "invalid long string delimiter")
		}
		l.token, l.text = tokenString, l.readLong(level, "string")
	default:
		l.readOperator()
	}
	l.raw = l.source[start:l.at]
	if c := l.source[start]; c < ' ' || c == 0x7f {
		l.raw = fmt.Sprintf("char(%d)", c)
	}
}

func (l *lexer) readOperator() {
	n := 1
	switch c := l.peek(0); {
	case c == '.' && l.peek(1) == '.' && l.peek(2) == '.':
		n = 3
	case c == '.' && l.peek(1) == '.', l.peek(1) == '=' && strings.IndexByte("=<>~", c) >= 0:
		n = 2
	}
	l.token = token(l.source[l.at : l.at+n])
	l.at += n
}

func (l *lexer) readName() {
	start := l.at
	for isNameByte(l.peek(0)) {
		l.at++
	}
	l.token, l.text = tokenName, l.source[start:l.at]
	switch l.text {
	case "and", "break", "do", "else", "elseif", "end", "false", "for", "function", "if", "in",
		"local", "nil", "not", "or", "repeat", "return", "then", "true", "until", "while":
		l.token = token(l.text)
	}
}

func (l *lexer) readNumber() {
	start := l.at
	for isDigit(l.peek(0)) || l.peek(0) == '.' {
		l.at++
	}
	if l.peek(0)|0x20 == 'e' && (l.peek(1) == '+' || l.peek(1) == '-') {
		l.at += 2
	}
	for isNameByte(l.peek(0)) {
		l.at++
	}
	x, ok := l.m.ToNumber(String(l.source[start:l.at]))
	if !ok {
		l.failNear(l.source[start:l.at], "malformed number")
	}
	l.token, l.number = tokenNumber, x
}

func (l *lexer) readQuoted(quote byte) string {
	var text []byte
	for l.at++; ; {
		switch c := l.peek(0); {
		case l.at >= len(l.source):
			l.failNear(string(tokenEOF), "unfinished string")
		case isNewline(c):
			l.failNear(string(quote)+string(text), "unfinished string")
		case c == quote:
			l.at++
			return l.m.CopyString(text).str()
		case c == '\\':
			n := l.readEscape()
			if n > 255 {
				l.failNear(string(quote)+string(text), "escape sequence too large")
			}
			text = extend(l.m, text, byte(n))
		default:
			text = extend(l.m, text, c)
			l.at++
		}
	}
}

func (l *lexer) readEscape() (n int) {
	l.at++
	c := l.peek(0)
	if isNewline(c) {
		l.skipNewline()
		return '\n'
	}
	if !isDigit(c) {
		l.at++
		if i := strings.IndexByte("abfnrtv", c); i >= 0 {
			c = "\a\b\f\n\r\t\v"[i]
		}
		return int(c)
	}
	for end := l.at + 3; l.at < end && isDigit(l.peek(0)); l.at++ {
		n = 10*n + int(l.peek(0)-'0')
	}
	return n
}

// longBracket reports whether a bracket such as [==[ is next, and counts its equals signs.
func (l *lexer) longBracket(side byte) (level int, ok bool) {
	if l.peek(0) != side {
		return 0, false
	}
	for l.peek(1+level) == '=' {
		level++
	}
	return level, l.peek(1+level) == side
}

func (l *lexer) readLong(level int, what string) string {
	l.at += level + 2
	if isNewline(l.peek(0)) {
		l.skipNewline()
	}
	var text []byte
	for l.at < len(l.source) {
		if n, ok := l.longBracket(']'); ok && n == level {
			l.at += level + 2
			return l.m.CopyString(text).str()
		}
		if isNewline(l.peek(0)) {
			text = extend(l.m, text, '\n')
			l.skipNewline()
		} else {
			text = extend(l.m, text, l.peek(0))
			l.at++
		}
	}
	l.failNear(string(tokenEOF), "unfinished long %s", what)
	return ""
}
