package cache

// SetReadOnly has every write outside [Replay] refused with the error that refuse
// returns, until it is called with nil. A method that has no error to return does
// nothing, and reports that it did nothing.
func (internalAPI) SetReadOnly(p *Pool, refuse func() error) {
	p.refuse, p.restingMode = refuse, p.mode
}

// CheckWritable returns the error with which a write would be refused now.
func (internalAPI) CheckWritable(p *Pool) error { return p.checkWritable() }

// checkWritableKey comes before any lookup that may lead to creating the key.
func (p *Pool) checkWritableKey(key []byte) error {
	if err := p.checkWritable(); err != nil || p.confine == nil || p.mode == Replay {
		return err
	}
	return p.confine(key)
}

// checkWritable comes before every change that a caller asks for.
func (p *Pool) checkWritable() error {
	p.mustNotBeFrozen()
	p.unit.writing = true
	p.unit.writes++
	if p.refuse == nil || p.mode == Replay {
		return nil
	}
	return p.refuse()
}
