package keys_test

import (
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
)

func migrateTo(addr string) string { return "migrate " + strings.Replace(addr, ":", " ", 1) + " " }

func TestMigrate(t *testing.T) {
	ours := func(t *testing.T) string { return testenv.Serve(t, standard.Router()).RedisAddr }
	redis := func(t *testing.T) string { return testenv.StartRedis(t).Addr }
	for name, ends := range map[string][2]func(*testing.T) string{
		"to respmux": {ours, ours}, "to Redis": {ours, redis}, "from Redis": {redis, ours},
	} {
		t.Run(name, func(t *testing.T) {
			addr := ends[1](t)
			from, to, migrate := testenv.Dial(t, ends[0](t)), testenv.Dial(t, addr), migrateTo(addr)
			from.Expect("set a 1 ex 1000", "OK")
			from.Expect("rpush b x y", "2")
			from.Expect(migrate+"none 0 9000", "NOKEY")
			from.Expect(migrate+"a 2 9000 copy", "OK")
			from.Expect(migrate+`"" 2 9000 keys a none b`, "(error) ERR Target instance replied with error: BUSYKEY Target key name already exists.")
			from.Expect("keys *", `["a"]`)
			from.Expect(migrate+"a 2 9000 keys a", "(error) ERR When using MIGRATE KEYS option, the key argument must be set to the empty string")
			from.Expect(migrate+"a 2 9000 auth", "(error) ERR syntax error")
			to.Expect("config set requirepass secret", "OK")
			if from.Do(testenv.Split(t, migrate+"a 2 9000 replace auth wrong")...).Err() == nil {
				t.Error("a wrong password was taken")
			}
			from.Expect(migrate+"a 2 9000 replace auth2 default secret", "OK")

			many := testenv.Split(t, migrate+`"" 2 9000 auth secret keys`)
			for i := range 600 {
				many = append(many, strconv.Itoa(i))
				from.Do("set", strconv.Itoa(i), "v")
			}
			from.Do(many...)
			from.Expect("dbsize", "0")
			to.Expect("select 2", "OK")
			to.Expect("dbsize", "602")
			to.Expect("lrange b 0 -1", `["x" "y"]`)
			if ttl := to.Do("ttl", "a").Int; ttl < 900 || ttl > 1000 {
				t.Errorf("the TTL is %d", ttl)
			}
		})
	}
}

func TestMigrateHoldsOnlyItsGroupAndLosesNothing(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	addr := testenv.Serve(t, standard.Router()).RedisAddr
	mover, neighbour, migrate := testenv.Dial(t, addr), testenv.Dial(t, addr), migrateTo(silent.Addr().String())
	neighbour.Expect("select 1", "OK")
	mover.Expect("set k v", "OK")
	mover.Send(testenv.Split(t, migrate+"k 0 60000")...)
	conn, err := silent.Accept()
	if err != nil {
		t.Fatal(err)
	}
	neighbour.Expect("incr n", "1")
	conn.Close()
	if got := mover.Receive(); !strings.HasPrefix(got.Text, "IOERR") {
		t.Errorf("got %v", got)
	}
	mover.Expect(migrate+"k 0 10", "(error) IOERR error or timeout reading to target instance")
	mover.Expect("get k", `"v"`)

	mover.Expect("acl setuser tenant on nopass home:default ~* +@all -@admin", "OK")
	mover.Expect("auth tenant x", "OK")
	if got := mover.Do(testenv.Split(t, migrate+"k 0 10")...); !strings.HasPrefix(got.Text, "NOPERM") {
		t.Errorf("a tenant got %v", got)
	}
}
