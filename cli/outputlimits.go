package cli

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/router"
)

const outputLimitsName = "client-output-buffer-limit"

// outputLimits is Redis's setting. The transport enforces client-output-limit at once, and this
// looks for clients over lower limits ten times a second.
type outputLimits struct {
	*server
	normal, pubsub outputLimit
	overSince      map[*router.Conn]time.Time // the soft limit
}

type outputLimit struct{ hard, soft, seconds int64 }

func (l outputLimit) isNone() bool { return l.hard == 0 && l.soft == 0 }

func (o *outputLimits) install(r *router.Router) {
	r.AddSetting(router.Setting{Name: outputLimitsName, Get: o.get, Set: o.set})
}

func (o *outputLimits) get(h *router.Host) string {
	most := int64(o.limits.ClientOutput)
	show := func(l outputLimit) string { return fmt.Sprint(min(cmp.Or(l.hard, most), most), l.soft, l.seconds) }
	replicas := fmt.Sprint(most)
	if live, ok := o.live("replica-output-limit"); ok {
		replicas = live.Get(h)
	}
	return fmt.Sprintf("normal %s slave %s 0 0 pubsub %s", show(o.normal), replicas, show(o.pubsub))
}

func (o *outputLimits) set(h *router.Host, text string) error {
	normal, pubsub, replicas := o.normal, o.pubsub, int64(0)
	for four := range slices.Chunk(strings.Fields(strings.ToLower(text)), 4) {
		var l outputLimit
		if len(four) < 4 || errors.Join(size(&l.hard, 0).Set(four[1]), size(&l.soft, 0).Set(four[2]), count(&l.seconds, 0, math.MaxInt32).Set(four[3])) != nil {
			return errors.New("write CLASS HARD SOFT SECONDS, as in: pubsub 32mb 8mb 60")
		}
		switch four[0] {
		case "normal":
			normal = l
		case "pubsub":
			pubsub = l
		case "replica", "slave":
			replicas = cmp.Or(l.hard, 1<<50)
		default:
			return errors.New("the classes are normal, replica and pubsub")
		}
	}
	if live, ok := o.live("replica-output-limit"); ok && replicas > 0 {
		if err := live.Set(h, strconv.FormatInt(replicas, 10)); err != nil {
			return err
		}
	}
	o.normal, o.pubsub = normal, pubsub
	if o.overSince == nil {
		o.overSince = map[*router.Conn]time.Time{}
		o.enforce(h)
	}
	return nil
}

func (o *outputLimits) enforce(h *router.Host) {
	h.After(100*time.Millisecond, func() { o.enforce(h) })
	before, now := o.overSince, time.Now()
	o.overSince = map[*router.Conn]time.Time{}
	// A client's unread output can exceed the memory of all clients, since equal messages are held once.
	if used, _ := h.ClientMemory(); used == 0 || o.normal.isNone() && o.pubsub.isNone() {
		return
	}
	for conn := range h.EachConn() {
		l := o.normal
		switch conn.Kind() {
		case router.SubscriberConn:
			l = o.pubsub
		case router.ReplicaConn, router.PrimaryConn:
			continue
		default:
		}
		if l.isNone() {
			continue
		}
		unread := conn.Stats().PendingOut
		since, isOverSoft := cmp.Or(before[conn], now), l.soft > 0 && int64(unread) > l.soft
		if l.hard > 0 && int64(unread) > l.hard || isOverSoft && now.Sub(since) > time.Duration(l.seconds)*time.Second {
			h.Logger().Warn("closing a client over "+outputLimitsName, zap.Int64("client", conn.ID()), zap.Int("unread", unread))
			conn.Kill()
		} else if isOverSoft {
			o.overSince[conn] = since
		}
	}
}
