package oracle

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/internal/e2e/topology"
)

// In recipeTemplates the names of sources begin with "s", and each result has a new name.
const recipeTemplates = `
	sadd {sa|sb|sc} NAME N N
	zadd {sx|sy|sz} {N|0.N|-0|0|1e16|inf|-inf} NAME {N|0.N} N
	zadd sx 0.N N
	rpush sl N {N|N.5|0N}
	{set swN N|set swNAME {N|1|1}|hset shN f N|setbit {sp|sq} N 1}
	{pexpire|pexpire|persist} {sa|sb|sx|sy|sl|sp|swN|shN|sk1} {3600000|3600000|0}
	{sunionstore|sinterstore|sdiffstore} {dNEXT|dNEXT|sa} {sa|sb|none} {sb|sc|sb sc}
	{zunionstore|zinterstore} {dNEXT|dNEXT|sz} 3 sx {sy|sa|sx} {sz|sx} {||weights 0.1 0.7 N|weights 0 -1 1|aggregate min|weights -1 1 1 aggregate max}
	zdiffstore dNEXT 2 sx {sy|sa}
	zrangestore dNEXT {sx|sy} {1 N|0 N byscore|[1 [c bylex|+ - bylex rev limit 1 N|N 0 byscore rev limit 1 3}
	sort {sl|sa|sx} {||by sw*|by sh*->f|by none|by none by sw*} {||limit 2 N|limit -1 -1|limit N 0} {||get sw* get #|get sh*->f} {|desc} {|alpha} store dNEXT
	bitop {and|or|xor} {dNEXT|sp} sp {sq|none}
	bitfield dlongNAME0123456789012345678901234567890123456789012345678901234567890123456789 overflow {wrap|sat|fail} incrby i5 N N set u9 N N
	{lmove sl dNAME left right|rpoplpush sl sl|blmove sl dNEXT right left 0.001}
	pfadd {sk1|sk2|sk3|dkNAME} {NEXT|MANY}
	{pfmerge {dNEXT|dkNAME} {sk1|sk2|sk1 sk3}|del sk1 sk3}`

// randomSearch stores places near a random point, and then some of those that an area there has.
func randomSearch(f *filler) (commands [][]string) {
	degrees := math.Pow(10, f.Float64()*6-4.4)
	longitude, latitude := f.Float64()*360-180, f.Float64()*170-85
	add := []string{"geoadd", "sg"}
	for i := range 60 {
		x := math.Remainder(longitude+(f.Float64()*2-1)*1.2*degrees/math.Cos(latitude*math.Pi/180), 360)
		y := min(max(latitude+(f.Float64()*2-1)*1.2*degrees, -85), 85)
		add = append(add, fmt.Sprint(x), fmt.Sprint(y), fmt.Sprint(i))
		if i%20 == 0 {
			add = append(add, fmt.Sprint(x), fmt.Sprint(y), fmt.Sprint("twin", i))
		}
	}
	size := func() float64 { return degrees * 111 * (0.4 + f.Float64()) }
	search := fmt.Sprintf("geosearchstore dNEXT sg {frommember 1|fromlonlat %f %f} {byradius %f|bybox %f %f} km "+
		"{||||count N|count 9 desc|count 9 any|storedist}", longitude, latitude, size(), 2*size(), 2*size())
	return [][]string{{"del", "sg"}, add, f.fill(search)}
}

func serveStored(t *testing.T, dir string, options ...respmux.Option) *topology.Node {
	r := standard.Router()
	r.Install(persist.Plugin(persist.Options{Dir: dir}), replication.Plugin(replication.Options{}))
	n := topology.Connect(t, testenv.Serve(t, r, options...).RedisAddr)
	n.AwaitInfo("loading", "0")
	return n
}

// copyOf returns a directory as a kill would leave it.
func copyOf(t *testing.T, dir string) string {
	copied := t.TempDir()
	if err := os.CopyFS(copied, os.DirFS(dir)); err != nil {
		t.Fatal(err)
	}
	return copied
}

// TestRandomRecipes checks that the commands which are logged as commands give replicas and readers of the
// log, of both kinds, what they gave the primary. The primary's clock is a day slow, so sources that have
// an expiry look expired to all the others.
func TestRandomRecipes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	primary := serveStored(t, dir, respmux.Clock(func() time.Time { return time.Now().Add(-24 * time.Hour) }))
	f := &filler{Rand: rand.New(rand.NewPCG(*seedFlag, 0)), choice: regexp.MustCompile(`\{[^{}]*\}`), variable: regexp.MustCompile(`NEXT|MANY|NAME|N`)}
	templates := strings.Split(strings.TrimSpace(recipeTemplates), "\n")
	write := func() {
		for range 6 * *roundsFlag {
			template := templates[f.IntN(len(templates))]
			for strings.Contains(template, "{") { // from the innermost choice out
				template = f.choice.ReplaceAllStringFunc(template, func(choice string) string { return strings.Join(f.fill(choice), " ") })
			}
			primary.Do(f.fill(template)...)
			if f.IntN(5) == 0 {
				for _, words := range randomSearch(f) {
					primary.Do(words...)
				}
			}
		}
	}
	deleteSources := func(n *topology.Node) {
		for _, key := range n.Do("keys", "s*").Elems {
			n.Do("del", key.Text)
		}
	}

	write()
	logged := copyOf(t, dir)
	logs, _ := filepath.Glob(filepath.Join(logged, "log-*.aof"))
	if err := os.Rename(logs[0], filepath.Join(logged, "appendonly.aof")); err != nil {
		t.Fatal(err)
	}
	reader := topology.Connect(t, testenv.StartRedis(t, "--dir", logged, "--appendonly", "yes").Addr)
	deleteSources(reader)
	want := primary.Contents()
	for name := range want {
		if strings.HasPrefix(name, "0/s") {
			delete(want, name)
		}
	}
	reader.ExpectContents(want)

	// From here on, the sources come from a snapshot.
	primary.Run("save")
	replicas := []*topology.Node{serveReplicating(t), topology.Connect(t, testenv.StartRedis(t).Addr)}
	for _, replica := range replicas {
		replica.Follow(primary.Addr)
		replica.AwaitOffset(primary)
	}
	write()
	deleteSources(primary)
	primary.ExpectCopies(replicas...)
	primary.ExpectSyncs(2, 0)
	serveStored(t, copyOf(t, dir)).ExpectContents(primary.Contents())
	for _, elements := range []int{3000, 1, 1, 1, 1} { // a count that Redis has cached must not outlive the next element
		primary.Do(f.fill("pfadd dense" + strings.Repeat(" NEXT", elements))...)
		primary.Expect("wait 2 0", "2")
		replicas[1].Expect("pfcount dense", primary.Do("pfcount", "dense").String())
	}
	for _, command := range []string{"pfadd", "pfmerge", "bitop", "sort", "lmove", "geosearchstore", "zrangestore", "zdiffstore"} {
		if !strings.Contains(replicas[1].Do("info", "commandstats").Text, "cmdstat_"+command+":") {
			t.Errorf("Redis was never sent %s", command)
		}
	}
}
