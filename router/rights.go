package router

// Rights limit what a connection may reach. A nil function allows everything.
// The router applies Group to every group that a command resolves or lists; a
// guard applies Key to the keys that routes declare; and a handler that reaches
// other keys, or channels, asks with [Conn.CheckKey] and [Conn.CheckChannel].
// The functions run on the consumer, and must not keep their slices.
type Rights struct {
	Group   func(name string) bool
	Key     func(key []byte, write bool) bool
	Channel func(name []byte, isPattern bool) bool
	// Home names the user's own group, if it has one. HomeOnly promises that Group allows
	// no other, so that the user's scripts need never wait for another group's.
	Home     string
	HomeOnly bool
	// GroupHint, if there is one, ends the error for a group that is refused.
	GroupHint string
}

// User returns the name given to SetUser, or "default".
func (cn *Conn) User() string { return cn.user }

// SetUser records who the client is and what it may reach. Nil rights allow
// everything.
func (cn *Conn) SetUser(name string, rights *Rights) {
	cn.user, cn.rights, cn.joinedAs = name, rights, nil
}

// Rights returns what was given to [Conn.SetUser], which must not be changed.
func (cn *Conn) Rights() *Rights { return cn.rights }

// Restrict says whether the client has yet to log in. While it has, a command of
// more than 10 words, or with a word over 16 KiB, disconnects it; little is
// buffered for it; and its errors carry no usage or suggestion. Refusing its
// commands is left to a guard.
func (cn *Conn) Restrict(on bool) {
	if on != cn.restricted && !cn.closed {
		cn.restricted = on
		cn.link.Restrict(on)
	}
}

// Restricted returns what was given to Restrict.
func (cn *Conn) Restricted() bool { return cn.restricted }

func (cn *Conn) mayUse(group string) bool {
	return cn.rights == nil || cn.rights.Group == nil || cn.rights.Group(group)
}

// CheckGroup returns a NOPERM error unless the user may use the named group.
func (cn *Conn) CheckGroup(name string) error {
	if cn.mayUse(name) {
		return nil
	}
	const refused = "this user has no permissions to access the group"
	if hint := cn.rights.GroupHint; hint != "" {
		return Errorf("NOPERM", refused+"; %s", hint)
	}
	return Errorf("NOPERM", refused)
}

// CheckKey returns a NOPERM error unless the user may read, or write, the key.
func (cn *Conn) CheckKey(key []byte, write bool) error {
	if c := cn.host.current; c != nil && c.declared != nil {
		c.declare(key)
	}
	if cn.rights == nil || cn.rights.Key == nil || cn.rights.Key(key, write) {
		return nil
	}
	return Errorf("NOPERM", "this user has no permissions to access one of the keys used as arguments")
}

// CheckChannel returns a NOPERM error unless the user may use the channel, or
// subscribe to the pattern.
func (cn *Conn) CheckChannel(name []byte, isPattern bool) error {
	if cn.rights == nil || cn.rights.Channel == nil || cn.rights.Channel(name, isPattern) {
		return nil
	}
	return Errorf("NOPERM", "this user has no permissions to access one of the channels used as arguments")
}
