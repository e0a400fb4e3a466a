package tracking

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/router"
)

// maxPrefixes bounds one client's, so that checking them needs no safe point.
const maxPrefixes = 4096

type options struct {
	broadcast, optIn, optOut, noLoop bool
	redirect                         int64 // a connection's ID, or 0
	prefixes                         []string
}

func (p *plugin) installCommands(r *router.Router) {
	r.Handle("tracking :switch [*options]", p.tracking,
		router.Summary("Turn invalidation messages ON or OFF: [REDIRECT id] [BCAST] [PREFIX prefix]... [OPTIN] [OPTOUT] [NOLOOP]."))
	r.Handle("caching :answer", p.caching, router.Summary("Say whether the next command's keys are tracked: YES under OPTIN, or NO under OPTOUT."))
	r.Handle("getredir", p.getRedirect, router.Summary("Return the connection that gets this one's invalidations; 0 is itself, and -1 none."))
	r.Handle("trackinginfo", p.describe, router.Summary("Describe the connection's tracking."))
}

func parseOptions(c *router.Context) (o options, err error) {
	for words := c.List("options"); len(words) > 0 && err == nil; words = words[1:] {
		switch option, more := strings.ToLower(string(words[0])), len(words) > 1; {
		case option == "bcast":
			o.broadcast = true
		case option == "optin":
			o.optIn = true
		case option == "optout":
			o.optOut = true
		case option == "noloop":
			o.noLoop = true
		case option == "prefix" && more:
			o.prefixes, words = append(o.prefixes, string(words[1])), words[1:]
		case option == "redirect" && more:
			err, words = o.setRedirect(c, words[1]), words[1:]
		default:
			err = router.ErrSyntax
		}
		c.Yield()
	}
	return o, err
}

func (o *options) setRedirect(c *router.Context, word []byte) (err error) {
	if o.redirect != 0 {
		return errors.New("A client can only redirect to a single other client")
	}
	if o.redirect, err = router.ParseInt(word); err != nil {
		return err
	}
	if to := c.Host().Conn(o.redirect); to == nil || !mayRedirect(c.Conn(), to) {
		return errors.New("The client ID you want redirect to does not exist")
	}
	return nil
}

// check reports whether the options can follow those of a client, which may be nil.
func (o *options) check(old *client) error {
	const disableFirst = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !o.broadcast && len(o.prefixes) > 0:
		return errors.New("PREFIX option requires BCAST mode to be enabled")
	case old != nil && old.broadcast != o.broadcast:
		return errors.New("You can't switch BCAST mode on/off" + disableFirst)
	case o.broadcast && (o.optIn || o.optOut):
		return errors.New("OPTIN and OPTOUT are not compatible with BCAST")
	case o.optIn && o.optOut:
		return errors.New("You can't specify both OPTIN mode and OPTOUT mode")
	case old != nil && (o.optIn && old.optOut || o.optOut && old.optIn):
		return errors.New("You can't switch OPTIN/OPTOUT mode" + disableFirst)
	}
	return nil
}

// mergePrefixes returns old and new ones together, sorted.
func mergePrefixes(old, added []string) ([]string, error) {
	if len(old)+len(added) > maxPrefixes {
		return nil, fmt.Errorf("a client can track at most %d prefixes", maxPrefixes)
	}
	all := slices.Concat(old, added)
	slices.Sort(all)
	for i := 1; i < len(all); i++ {
		if !strings.HasPrefix(all[i], all[i-1]) {
			continue
		}
		first, second, which := all[i-1], all[i], "another provided"
		if at := slices.Index(added, first); at < 0 || slices.Contains(added[:at], second) {
			first, second = second, first
		}
		if slices.Contains(old, second) {
			which = "an existing"
		}
		return nil, fmt.Errorf("Prefix '%.128s' overlaps with %s prefix '%.128s'. Prefixes for a single client must not overlap.", first, which, second)
	}
	return all, nil
}

func prefixCost(prefixes []string) (size int) {
	for _, prefix := range prefixes {
		size += itemCost + len(prefix)
	}
	return size
}

func (p *plugin) tracking(c *router.Context) error {
	o, err := parseOptions(c)
	switch word := strings.ToLower(c.String("switch")); {
	case err != nil:
	case word == "on":
		err = p.turnOn(c.Conn(), o)
	case word == "off":
		p.turnOff(c.Conn())
	default:
		err = router.ErrSyntax
	}
	if err != nil {
		return err
	}
	return c.ReplyOK()
}

func (p *plugin) turnOn(conn *router.Conn, o options) (err error) {
	cl := p.clients[conn]
	if err := o.check(cl); err != nil {
		return err
	}
	if cl == nil {
		cl = &client{conn: conn, keys: map[*table]*readKeys{}}
	}
	if o.broadcast && len(o.prefixes) == 0 {
		o.prefixes = []string{""}
	} else if o.prefixes, err = mergePrefixes(cl.prefixes, o.prefixes); err != nil {
		return err
	}
	if err := conn.Reserve(prefixCost(o.prefixes) - prefixCost(cl.prefixes)); err != nil {
		return err
	}
	if len(p.clients) == 0 {
		p.stopObserving = p.host.Groups().Pool().ObserveInterleaved(p.changed)
	}
	p.stopListening(cl)
	cl.options, cl.broken, p.clients[conn] = o, false, cl
	if o.broadcast {
		p.listen(cl)
	}
	conn.SetLabel("redir", strconv.FormatInt(o.redirect, 10))
	return nil
}

func (p *plugin) listen(cl *client) {
	cl.tenant = ""
	if rights := cl.conn.Rights(); rights != nil && rights.HomeOnly {
		cl.tenant = rights.Home
	}
	if p.listeners[cl.tenant] == nil {
		p.listeners[cl.tenant] = clientSet{}
	}
	p.listeners[cl.tenant][cl] = struct{}{}
}

func (p *plugin) stopListening(cl *client) {
	delete(p.listeners[cl.tenant], cl)
	if len(p.listeners[cl.tenant]) == 0 {
		delete(p.listeners, cl.tenant)
	}
}

func (p *plugin) turnOff(conn *router.Conn) {
	cl := p.clients[conn]
	if cl == nil {
		return
	}
	cl.gone = true
	delete(p.clients, conn)
	p.stopListening(cl)
	p.forget(cl)
	conn.Charge(-prefixCost(cl.prefixes))
	conn.SetLabel("redir", "")
	if len(p.clients) == 0 {
		p.stopObserving()
		clear(p.tables)
	}
}

func (p *plugin) caching(c *router.Context) error {
	switch cl, answer := p.clients[c.Conn()], strings.ToLower(c.String("answer")); {
	case cl == nil:
		return errors.New("CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case answer == "yes" && !cl.optIn:
		return errors.New("CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case answer == "no" && !cl.optOut:
		return errors.New("CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	case answer != "yes" && answer != "no":
		return router.ErrSyntax
	default:
		cl.caching = true
		return c.ReplyOK()
	}
}

func (p *plugin) getRedirect(c *router.Context) error {
	if cl := p.clients[c.Conn()]; cl != nil {
		return c.ReplyInt(cl.redirect)
	}
	return c.ReplyInt(-1)
}

func (p *plugin) describe(c *router.Context) error {
	cl, flags := p.clients[c.Conn()], []string{"on"}
	if cl == nil {
		cl, flags = &client{options: options{redirect: -1}}, []string{"off"}
	}
	for _, flag := range []struct {
		name string
		on   bool
	}{
		{"bcast", cl.broadcast}, {"optin", cl.optIn}, {"caching-yes", cl.optIn && cl.caching}, {"optout", cl.optOut},
		{"caching-no", cl.optOut && cl.caching}, {"noloop", cl.noLoop}, {"broken_redirect", cl.broken},
	} {
		if flag.on {
			flags = append(flags, flag.name)
		}
	}
	w := c.Reply()
	w.Map(3)
	w.String("flags")
	w.Set(len(flags))
	for _, flag := range flags {
		w.String(flag)
	}
	w.String("redirect")
	w.Int(cl.redirect)
	w.String("prefixes")
	w.Strings(cl.prefixes...)
	return nil
}
