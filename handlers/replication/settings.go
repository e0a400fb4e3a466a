package replication

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/respmux/respmux/router"
)

// config holds what CONFIG SET can change. Times are in seconds.
type config struct {
	user, password, announceIP string
	announcePort, priority     int64
	backlogSize, backlogTTL    int64
	outputLimit                int64
	timeout, pingPeriod        int64
	minReplicas, maxLag        int64
	redisDatabases             int64
	redisRDBVersion            int64
	serveStale                 bool
}

func seconds(n int64) time.Duration { return time.Duration(n) * time.Second }

const maxMilliseconds = math.MaxInt64 / int64(time.Millisecond)

func milliseconds(n int64) time.Duration { return time.Duration(n) * time.Millisecond }

func (p *plugin) installSettings(r *router.Router) {
	c := &p.config
	for _, s := range []struct {
		name        string
		value       *int64
		parse       func([]byte) (int64, error)
		least, most int64
	}{
		{"replica-announce-port", &c.announcePort, router.ParseInt, 0, maxPort},
		{"replica-priority", &c.priority, router.ParseInt, 0, math.MaxInt32},
		{"replica-output-limit", &c.outputLimit, router.ParseSize, 1, math.MaxInt64},
		{"replica-redis-databases", &c.redisDatabases, router.ParseInt, 1, math.MaxInt32},
		{"replica-redis-rdb-version", &c.redisRDBVersion, router.ParseInt, 10, math.MaxInt32},
		{"repl-backlog-size", &c.backlogSize, router.ParseSize, 1, math.MaxInt64},
		{"repl-backlog-ttl", &c.backlogTTL, router.ParseInt, 0, math.MaxInt32},
		{"repl-timeout", &c.timeout, router.ParseInt, 1, math.MaxInt32},
		{"repl-ping-replica-period", &c.pingPeriod, router.ParseInt, 1, math.MaxInt32},
		{"min-replicas-to-write", &c.minReplicas, router.ParseInt, 0, math.MaxInt32},
		{"min-replicas-max-lag", &c.maxLag, router.ParseInt, 0, math.MaxInt32},
	} {
		r.AddSetting(router.Setting{
			Name: s.name,
			Get:  func(*router.Host) string { return strconv.FormatInt(*s.value, 10) },
			Set: func(_ *router.Host, text string) error {
				n, err := s.parse([]byte(text))
				if err != nil {
					return err
				}
				if n < s.least || n > s.most {
					return fmt.Errorf("argument must be between %d and %d inclusive", s.least, s.most)
				}
				*s.value = n
				p.countGood()
				return nil
			},
		})
	}

	r.AddSetting(textSetting("masteruser", &c.user, nil))
	r.AddSetting(textSetting("masterauth", &c.password, nil))
	r.AddSetting(textSetting("replica-announce-ip", &c.announceIP, checkHost))
	r.AddSetting(router.Setting{
		Name: "replica-serve-stale-data",
		Get:  func(*router.Host) string { return choose(c.serveStale, "yes", "no") },
		Set: func(_ *router.Host, text string) error {
			text = strings.ToLower(text)
			if text != "yes" && text != "no" {
				return errors.New("argument must be 'yes' or 'no'")
			}
			c.serveStale = text == "yes"
			return nil
		},
	})
	r.AddSetting(router.Setting{Name: "replicaof", Get: func(*router.Host) string {
		if p.link == nil {
			return ""
		}
		return fmt.Sprint(p.link.primary.host, " ", p.link.primary.port)
	}})
}

// textSetting makes a setting of a string, which check judges unless it is empty.
func textSetting(name string, value *string, check func(string) error) router.Setting {
	return router.Setting{
		Name: name,
		Get:  func(*router.Host) string { return *value },
		Set: func(_ *router.Host, text string) (err error) {
			if text != "" && check != nil {
				err = check(text)
			}
			if err == nil {
				*value = text
			}
			return err
		},
	}
}

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
