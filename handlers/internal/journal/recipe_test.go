package journal_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// each repeats a format for the numbers from..to-1.
func each(format string, from, to int) string {
	var text strings.Builder
	for i := from; i < to; i++ {
		fmt.Fprintf(&text, " "+format, i)
	}
	return text.String()
}

// ingredients makes keys of which any command that stores its result makes some kilobytes.
func ingredients() []string {
	return []string{
		"sadd 0 s1" + each("%d", 0, 300), "sadd 0 s2" + each("%d", 150, 450),
		"zadd 0 z1" + each("0.%[1]d m%[1]d", 0, 300), "zadd 0 z2" + each("%[1]d m%[1]d", 150, 450),
		"rpush 0 list" + each("%d", 0, 300), "rpush 0 long " + strings.Repeat(strings.Repeat("x", 3000)+" ", 4),
		"setrange 0 a 5000 x", "setrange 0 b 4000 y", "pfadd 0 dense" + each("%d", 0, 3000), "pfadd 0 sparse" + each("%d", 0, 500),
		"geoadd 0 places" + each("11.%03[1]d 50.%03[1]d p%[1]d", 0, 300),
	}
}

func TestMuchFromLittleIsRecordedInFewBytes(t *testing.T) {
	m := newMirror(t)
	m.transact(ingredients())
	for _, line := range []string{
		"pfadd 0 dense" + each("new%d", 0, 20), "pfadd 0 sparse new", "pfmerge 0 merged dense sparse", "pfcount 0 merged",
		"bitop 0 xor d a b", "bitop 0 not a a", "bitfield 0 " + strings.Repeat("k", 200) + each("set u8 #%d 1", 0, 20),
		"sunionstore 0 d s1 s2", "sinterstore 0 d s1 s2", "sdiffstore 0 d s1 s2",
		"zunionstore 0 d 2 z1 z2 weights 0.3 7", "zunionstore 0 d 3 z2 z2 s1", "zinterstore 0 d 3 z1 z2 z1 aggregate max", "zdiffstore 0 d 2 z1 z2",
		"zrangestore 0 d z1 0 -1", "zrangestore 0 d z2 + - bylex rev", "zrangestore 0 z2 z2 200 +inf byscore",
		"sort 0 list desc store d", "sort 0 s1 by none store d", "sort 0 list by w* get # get w* limit 5 250 store d",
		"geosearchstore 0 d places frommember p9 byradius 20 km", "geosearchstore 0 d places fromlonlat 11 50 bybox 40 40 km count 99",
		"georadius 0 places 11 50 9000 km store d", "georadiusbymember 0 places p9 20 km store d",
		"lmove 0 long other left right", "rpoplpush 0 long other", "blmove 0 long long left right 0",
		"copy 0 z1 d replace", "rename 0 d e", "move 0 e 1", "setrange 0 a 90000 x", "setbit 0 b 900000 1", "append 0 a x",
		"linsert 0 list before 200 x", "lrem 0 list 0 x", "ltrim 0 list 0 200", "lpop 0 list 150", "spop 0 s2 1000",
		"zremrangebyscore 0 z1 0 0.3", "zremrangebyrank 0 z1 0 99", "zpopmax 0 z2 200",
	} {
		// That is the command as Redis would send it, and a little for other spellings and for SELECT.
		bound := int64(len(journal.AppendCommand(nil, fields(line)...))) + 64
		if size, _ := m.transact([]string{line}); size > bound {
			t.Errorf("%.70s: %d bytes were recorded, which is over %d", line, size, bound)
		}
	}
}

func fields(line string) (words [][]byte) {
	for word := range strings.FieldsSeq(line) {
		words = append(words, []byte(word))
	}
	return words
}

// names returns the names of the commands that a mirror has recorded and not yet copied.
func (m *mirror) names() (names []string) {
	for _, u := range m.units {
		_ = journal.EachCommand(u.Bytes, func(words [][]byte) error {
			names = append(names, string(words[0]))
			return nil
		})
	}
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "MULTI" || name == "EXEC" })
}

func TestAResultThatMightDifferElsewhereIsRecordedWhole(t *testing.T) {
	m := newMirror(t)
	m.transact(append(ingredients(), "zadd 0 twins 3479099956230698 a 3479099956230698 b 1 c", "geoadd 0 north 0 80 a 1 80 b 90 80 c"))
	for why, line := range map[string]string{
		"sums round by the order of equal inputs": "zunionstore 0 d 3 z1 z2 z1",
		"a score is -0":                        "zunionstore 0 d 1 z1 weights -1",
		"members tie":                          "sort 0 list by w* alpha store d",
		"a pattern has a NUL":                  "sort 0 list get #\x00* store d",
		"scores are distances":                 "geosearchstore 0 d places frommember p9 byradius 20 km storedist",
		"any members will do":                  "geosearchstore 0 d places frommember p9 byradius 20 km count 5 any",
		"a member is on the edge":              "geosearchstore 0 d places frommember p9 byradius 0 km",
		"COUNT parts two that are as near":     "geosearchstore 0 d twins frommember a byradius 1 km count 1",
		"Redis's cells may not cover the area": "geosearchstore 0 d north frommember a byradius 100 km",
		"a replica would work long for little": "sunionstore 0 d" + strings.Repeat(" s1", 200),
		"the recipe is no standard command":    "plain 0 sunionstore d s1 s2",
	} {
		m.transact([]string{"del 0 d"})
		m.Do(strings.Fields(line)...)
		if got := m.names(); len(got) != 1 || !slices.Contains([]string{"SADD", "ZADD", "RPUSH"}, got[0]) {
			t.Errorf("%s, but the stream has %s", why, got)
		}
		m.transact(nil)
	}
}

func TestRecipesAllowForExpiry(t *testing.T) {
	for line, want := range map[string]string{
		"sunionstore 0 d s1 gone":         "DEL SUNIONSTORE PEXPIREAT",
		"sunionstore 0 gone s1":           "DEL SUNIONSTORE PEXPIREAT",
		"sinterstore 0 s2 s1 none":        "SINTERSTORE",
		"bitop 0 or d a gone":             "DEL BITOP PEXPIREAT",
		"pfadd 0 gone x":                  "DEL PFADD PEXPIREAT",
		"pfadd 0 sparse x":                "PFADD",
		"lmove 0 list gone left left":     "DEL LMOVE PEXPIREAT",
		"sort 0 list get h*->f store d":   "HDEL SORT PEXPIREAT",
		"zunionstore 0 d 3 z1 gone brief": "DEL ZUNIONSTORE PEXPIREAT",
	} {
		r := router.New()
		r.Install(handlers.Standard()...)
		// This lets time pass with no upkeep, so that an expired key is still there.
		r.Handle("later :group *words", func(c *router.Context) error {
			c.Cache().Pool().SetNow(c.Now().UnixMilli() + 10)
			return callWords(c)
		}, router.Writes(), router.Yields(), router.Flags(router.IndirectKeys))
		m := mirrorOf(t, r)
		m.copy.Advance(time.Hour) // there, every key that has an expiry looks expired
		m.copy.Host().SetReplica(true)
		m.transact(append(ingredients(), "set 0 gone v px 5", "hset 0 h7 f v g v", "hpexpire 0 h7 5 fields 1 f",
			"zadd 0 brief 1 a", "expire 0 brief 9", "expire 0 sparse 9", "group set default ttl 60", "set 0 selected v"))
		words := strings.Fields(line)
		m.Do(append([]string{"later", "0", words[0]}, words[2:]...)...)
		if got := strings.Join(m.names(), " "); got != want {
			t.Errorf("%s: the stream has %s, want %s", line, got, want)
		}
		m.check()
	}
}

// callWords calls the command that :words has.
func callWords(c *router.Context) error {
	if err := c.CallCommand(c.Host().Parse(router.RedisDialect, c.List("words")), 3).Err(); err != nil {
		return err
	}
	return c.ReplyOK()
}

func TestARecipeComesBeforeTheEvictionsThatItCauses(t *testing.T) {
	m := newMirror(t)
	m.transact([]string{"group set default maxkeys 2 policy lru", "sadd 0 s1 a", "sadd 0 s2 b"})
	m.Expect("sunionstore 0 d s1 s2", "2")
	if got := strings.Join(m.names(), " "); got != "SUNIONSTORE DEL" {
		t.Errorf("the stream has %s", got)
	}
	m.check()
}

func TestFollowingARecipeYields(t *testing.T) {
	r := router.New()
	r.Install(handlers.Standard()...)
	s := routertest.New(t, r)
	for _, line := range ingredients() {
		s.Do(strings.Fields(line)...)
	}
	journal.AcceptRecipes(s.Host().Groups())
	parks := 0
	s.Host().OnPark(func() func() { parks++; return nil })
	for _, line := range []string{"SUNIONSTORE d s1 s2", "ZINTERSTORE d 2 z1 z2", "SORT list STORE d", "GEOSEARCHSTORE d places FROMMEMBER p1 BYRADIUS 99 km"} {
		parks = 0
		s.Host().Post(func() {
			s.Host().StartYielding(router.Write, func() {
				if err := s.Host().Groups().Default().Cache().Apply(fields(line)); err != nil {
					t.Error(err)
				}
			})
		})
		s.Advance(0)
		if parks < 150 {
			t.Errorf("%s could be parked at %d points", line, parks)
		}
	}
}
