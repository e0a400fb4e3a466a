package lua

// This file parses blocks and statements, and keeps track of scopes.

import "fmt"

const (
	// maxNesting bounds the depth of syntax, of a document and of a pattern.
	maxNesting = 1000
	// maxChain bounds how long expressions such as a+b+c or a.b.c are, since their trees are deep.
	maxChain    = 20_000
	maxLocals   = 1000 // in scope at once, in one function
	maxUpvalues = 255
)

type parser struct {
	lexer
	function *funcBody
	names    map[string]*local
	active   []*local // in the order declared
	first    int      // where the function's own begin in active
	loops    int      // around the statement, in this function
	depth    int
	chain    int
}

func parse(m *Machine, chunk, source string) *funcBody {
	p := parser{lexer: lexer{chunk: chunk, source: source, line: 1, m: m}, names: map[string]*local{}}
	p.function = &funcBody{vararg: true}
	p.advance()
	p.function.body = p.statements()
	p.expect(tokenEOF)
	p.function.endLine = p.line
	return p.function
}

func (p *parser) accept(t token) bool {
	if p.token != t {
		return false
	}
	p.advance()
	return true
}

func (p *parser) expect(t token) {
	if !p.accept(t) {
		p.fail("'%s' expected", t)
	}
}

// expectClosing expects the token that closes one that was on a given line.
func (p *parser) expectClosing(closing, opening token, line int) {
	if p.token != closing && line != p.line {
		p.fail("'%s' expected (to close '%s' at line %d)", closing, opening, line)
	}
	p.expect(closing)
}

func (p *parser) name() string {
	text := p.text
	p.expect(tokenName)
	return text
}

func (p *parser) enter() {
	p.depth++
	if p.depth > maxNesting {
		p.failNear("", "chunk has too many syntax levels")
	}
}

func (p *parser) failLimit(f *funcBody, limit int, what string) {
	where := "main function"
	if f.outer != nil {
		where = fmt.Sprintf("function at line %d", f.line)
	}
	p.failNear("", "%s has more than %d %s", where, limit, what)
}

// declare brings new variables into scope.
func (p *parser) declare(names ...string) (locals []*local) {
	for _, name := range names {
		l := &local{name: name, owner: p.function, shadowed: p.names[name]}
		p.names[name], p.active, locals = l, append(p.active, l), append(locals, l)
		if len(p.active)-p.first > maxLocals {
			p.failLimit(p.function, maxLocals, "local variables")
		}
	}
	return locals
}

// leaveScope ends the variables that were declared after the first n.
func (p *parser) leaveScope(n int) {
	for i := len(p.active) - 1; i >= n; i-- {
		p.names[p.active[i].name] = p.active[i].shadowed
	}
	p.active = p.active[:n]
}

func (p *parser) resolve(name string) *expr {
	l := p.names[name]
	if l == nil {
		return &expr{kind: exprGlobal, value: String(name), line: p.lastLine}
	}
	l.used = true
	if l.owner == p.function {
		return &expr{kind: exprLocal, local: l}
	}
	l.captured = true
	for f := p.function; f != l.owner; f = f.outer {
		if _, known := f.upvalueAt[l]; known {
			break
		}
		if len(f.upvalues) == maxUpvalues {
			p.failLimit(f, maxUpvalues, "upvalues")
		}
		p.m.charge(upvalueBytes)
		p.m.Spend(64)
		f.upvalueAt[l], f.upvalues = len(f.upvalues), append(f.upvalues, l)
	}
	return &expr{kind: exprUpvalue, local: l}
}

func (p *parser) atBlockEnd() bool {
	return p.token == "else" || p.token == "elseif" || p.token == "end" || p.token == "until" || p.token == tokenEOF
}

// statements leaves the variables that they declare in scope.
func (p *parser) statements() (all []*statement) {
	p.enter()
	for !p.atBlockEnd() {
		s := p.statement()
		all = extend(p.m, all, s)
		for p.accept(";") { // more than one is harmless
			continue
		}
		if s.kind == statementReturn {
			break
		}
	}
	p.depth--
	return all
}

func (p *parser) block() []*statement {
	defer p.leaveScope(len(p.active))
	return p.statements()
}

func (p *parser) loopBody() []*statement {
	p.loops++
	defer func() { p.loops-- }()
	return p.block()
}

func (p *parser) statement() *statement {
	s := &statement{line: p.line}
	switch opening := p.token; {
	case p.accept("if"):
		p.ifStatement(s)
	case p.accept("while"):
		s.kind, s.values = statementWhile, []*expr{p.expression()}
		p.expect("do")
		s.blocks = append(s.blocks, p.loopBody())
		p.expectClosing("end", opening, s.line)
	case p.accept("do"):
		s.kind, s.blocks = statementDo, append(s.blocks, p.block())
		p.expectClosing("end", opening, s.line)
	case p.accept("for"):
		p.forStatement(s)
	case p.accept("repeat"):
		p.repeatStatement(s)
	case p.accept("function"):
		p.functionStatement(s)
	case p.accept("local"):
		p.localStatement(s)
	case p.accept("return"):
		s.kind = statementReturn
		if !p.atBlockEnd() && p.token != ";" {
			s.values = p.expressions()
		}
	case p.accept("break"):
		s.kind = statementBreak
		if p.loops == 0 {
			p.fail("no loop to break")
		}
	default:
		p.callOrAssignment(s)
	}
	return s
}

func (p *parser) ifStatement(s *statement) {
	s.kind = statementIf
	for more := true; more; more = p.accept("elseif") {
		s.values = append(s.values, p.expression())
		p.expect("then")
		s.blocks = append(s.blocks, p.block())
	}
	if p.accept("else") {
		s.blocks = append(s.blocks, p.block())
	}
	p.expectClosing("end", "if", s.line)
}

func (p *parser) forStatement(s *statement) {
	defer p.leaveScope(len(p.active))
	opened, names := s.line, []string{p.name()}
	switch {
	case p.accept("="):
		s.kind, s.values = statementFor, []*expr{p.expression()}
		p.expect(",")
		s.values = append(s.values, p.expression(), &expr{value: Int(1)})
		if p.accept(",") {
			s.values[2] = p.expression()
		}
		s.line = p.line
	case p.token == "," || p.token == "in":
		for p.accept(",") {
			names = extend(p.m, names, p.name())
		}
		p.expect("in")
		s.kind, s.line = statementForIn, p.line
		s.values = p.expressions()
	default:
		p.fail("'=' or 'in' expected")
	}
	p.expect("do")
	s.locals = p.declare(names...)
	s.blocks = append(s.blocks, p.loopBody())
	p.expectClosing("end", "for", opened)
}

// repeatStatement keeps the body's variables in scope for the condition.
func (p *parser) repeatStatement(s *statement) {
	defer p.leaveScope(len(p.active))
	p.loops++
	s.kind, s.blocks = statementRepeat, append(s.blocks, p.statements())
	p.loops--
	p.expectClosing("until", "repeat", s.line)
	s.values = []*expr{p.expression()}
}

func (p *parser) functionStatement(s *statement) {
	defer func(chain int) { p.chain = chain }(p.chain)
	target := p.resolve(p.name())
	for p.accept(".") {
		target = p.fieldOf(target)
	}
	isMethod := p.accept(":")
	if isMethod {
		target = p.fieldOf(target)
	}
	s.kind, s.targets, s.values = statementAssign, []*expr{target}, []*expr{p.functionBody(s.line, isMethod)}
}

func (p *parser) localStatement(s *statement) {
	if p.accept("function") {
		s.kind, s.locals = statementLocalFunction, p.declare(p.name())
		s.values = []*expr{p.functionBody(p.line, false)}
		return
	}
	names := []string{p.name()}
	for p.accept(",") {
		names = extend(p.m, names, p.name())
	}
	if p.accept("=") {
		s.values = p.expressions()
	}
	s.kind, s.locals = statementLocal, p.declare(names...)
}

func (p *parser) callOrAssignment(s *statement) {
	target := p.suffixed()
	if target.kind == exprCall || target.kind == exprMethod {
		s.kind, s.values = statementCall, []*expr{target}
		return
	}
	for {
		if target.kind < exprLocal || target.kind > exprIndex {
			p.fail("syntax error")
		}
		s.targets = extend(p.m, s.targets, target)
		if !p.accept(",") {
			break
		}
		target = p.suffixed()
	}
	p.expect("=")
	s.kind, s.values = statementAssign, p.expressions()
	s.line = p.lastLine
}

// functionBody parses from the parameters to the end.
func (p *parser) functionBody(line int, isMethod bool) *expr {
	f := &funcBody{outer: p.function, line: line, upvalueAt: map[*local]int{}}
	first, loops := p.first, p.loops
	p.function, p.first, p.loops = f, len(p.active), 0
	p.expect("(")
	if isMethod {
		f.params = p.declare("self")
	}
	for more := p.token != ")"; more; more = !f.vararg && p.accept(",") {
		switch {
		case p.accept("..."):
			f.vararg, f.arg = true, p.declare("arg")[0]
		case p.token == tokenName:
			f.params = append(f.params, p.declare(p.name())...)
		default:
			p.fail("<name> or '...' expected")
		}
	}
	p.expect(")")
	f.body, f.endLine = p.statements(), p.line
	p.expectClosing("end", "function", line)
	p.leaveScope(p.first)
	p.function, p.first, p.loops = f.outer, first, loops
	return &expr{kind: exprFunction, function: f, line: line}
}
