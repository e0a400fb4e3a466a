package lua

// This file parses expressions.

const unaryPriority = 8

// priorities returns how tightly a binary operator binds on each side, or zeros.
func priorities(op token) (left, right int) {
	switch op {
	case "or":
		return 1, 1
	case "and":
		return 2, 2
	case "<", ">", "<=", ">=", "==", "~=":
		return 3, 3
	case "..":
		return 5, 4
	case "+", "-":
		return 6, 6
	case "*", "/", "%":
		return 7, 7
	case "^":
		return 10, 9
	}
	return 0, 0
}

func (p *parser) expressions() []*expr {
	list := []*expr{p.expression()}
	for p.accept(",") {
		list = extend(p.m, list, p.expression())
	}
	return list
}

func (p *parser) expression() *expr { return p.operation(0) }

// lengthenChain counts one more level of a tree that grows to the left.
func (p *parser) lengthenChain() {
	p.chain++
	p.m.descend(p.m.goDepth + p.chain/2) // the compiler recurses on each level
	if p.chain > maxChain {
		p.failNear("", "function or expression too complex")
	}
}

// operation parses an expression whose operators bind more tightly than limit.
func (p *parser) operation(limit int) (e *expr) {
	p.enter()
	chain := p.chain
	if op := p.token; p.accept("not") || p.accept("-") || p.accept("#") {
		e = &expr{kind: exprUnary, op: op, left: p.operation(unaryPriority)}
		e.line = p.lastLine
		if op == "-" && e.left.isNumber() {
			e = &expr{value: Number(-e.left.value.number())}
		}
	} else {
		e = p.simple()
	}
	for left, right := priorities(p.token); left > limit; left, right = priorities(p.token) {
		p.lengthenChain()
		e = &expr{kind: exprBinary, op: p.token, left: e}
		p.advance()
		e.right = p.operation(right)
		e.line = p.lastLine
	}
	p.depth, p.chain = p.depth-1, chain
	return e
}

func (p *parser) simple() *expr {
	e := new(expr)
	switch p.token {
	case "nil":
	case "true", "false":
		e.value = Bool(p.token == "true")
	case tokenNumber:
		e.value = Number(p.number)
	case tokenString:
		e.value = String(p.text)
	case "...":
		if !p.function.vararg {
			p.fail("cannot use '...' outside a vararg function")
		}
		e.kind, p.function.usesDots = exprDots, true
	case "{":
		return p.constructor()
	case "function":
		p.advance()
		return p.functionBody(p.line, false)
	default:
		return p.suffixed()
	}
	p.advance()
	return e
}

func (p *parser) primary() *expr {
	line := p.line
	switch {
	case p.token == tokenName:
		return p.resolve(p.name())
	case !p.accept("("):
		p.fail("unexpected symbol")
	}
	inner := p.expression()
	p.expectClosing(")", "(", line)
	return &expr{kind: exprParens, left: inner}
}

// suffixed parses a name or a bracket, with all the fields and calls that follow it.
func (p *parser) suffixed() *expr {
	defer func(chain int) { p.chain = chain }(p.chain)
	e := p.primary()
	for {
		switch {
		case p.accept("."):
			e = p.fieldOf(e)
		case p.accept("["):
			p.lengthenChain()
			e = &expr{kind: exprIndex, left: e, right: p.expression()}
			p.expect("]")
			e.line = p.lastLine
		case p.accept(":"):
			e = p.arguments(&expr{kind: exprMethod, left: e, value: String(p.name())})
		case p.token == "(" || p.token == "{" || p.token == tokenString:
			e = p.arguments(&expr{kind: exprCall, left: e})
		default:
			return e
		}
	}
}

func (p *parser) fieldOf(object *expr) *expr {
	p.lengthenChain()
	key := &expr{value: String(p.name())}
	return &expr{kind: exprIndex, left: object, right: key, line: p.lastLine}
}

func (p *parser) arguments(call *expr) *expr {
	p.lengthenChain()
	call.line = p.line
	switch p.token {
	case "{", tokenString:
		call.list = []*expr{p.simple()}
	case "(":
		if p.line != p.lastLine {
			p.fail("ambiguous syntax (function call x new statement)")
		}
		p.advance()
		if p.token != ")" {
			call.list = p.expressions()
		}
		p.expectClosing(")", "(", call.line)
	default:
		p.fail("function arguments expected")
	}
	return call
}

func (p *parser) constructor() *expr {
	e := &expr{kind: exprTable, line: p.line}
	p.expect("{")
	for more := true; more && p.token != "}"; more = p.accept(",") || p.accept(";") {
		var f tableField
		switch {
		case p.accept("["):
			f.key = p.expression()
			p.expect("]")
			p.expect("=")
		case p.token == tokenName && p.nextToken() == "=":
			f.key = &expr{value: String(p.name())}
			p.advance()
		}
		f.value = p.expression()
		e.fields = extend(p.m, e.fields, f)
	}
	p.expectClosing("}", "{", e.line)
	return e
}

func (p *parser) nextToken() token {
	ahead := p.lexer
	ahead.advance()
	return ahead.token
}
