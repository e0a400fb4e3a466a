package keys_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestOtherGroupsNeedTheUsersRights(t *testing.T) {
	r := standard.Router()
	r.Handle("confine", func(c *router.Context) error {
		c.Conn().SetUser("ann", &router.Rights{Group: func(name string) bool { return name == "default" }})
		return c.ReplyOK()
	})
	s := routertest.New(t, r)
	s.Expect("group add other", "OK")
	s.Expect("set other theirs 1", "OK")
	s.Expect("set default mine 1", "OK")

	ann := s.Connect(router.RedisDialect)
	ann.Expect("confine", "OK")
	for _, line := range []string{"move mine other", "copy mine theirs db other replace", "swapdb 0 other", "swapdb 1 0"} {
		if reply := ann.Do(strings.Fields(line)...); !strings.HasPrefix(reply.Text, "NOPERM") {
			t.Errorf("%s: %s", line, reply)
		}
	}
	ann.Expect("flushall", "OK")
	s.Expect("keys default *", "[]")
	s.Expect("keys other *", `["theirs"]`)
}

func TestScanSeesEveryLastingKeyWithCursorsThatFitJavaScript(t *testing.T) {
	s, unseen := routertest.New(t, standard.Router()), map[string]bool{}
	for i := range 500 {
		n := strconv.Itoa(i)
		s.Do("mset", "default", "lasting"+n, "v", "doomed"+n, "v")
		unseen["lasting"+n] = true
	}
	for i, cursor := 0, "0"; i == 0 || cursor != "0"; i++ {
		reply := s.Do("scan", "default", cursor, "count", "7")
		cursor = reply.Elems[0].Text
		if _, err := strconv.ParseUint(cursor, 10, 53); err != nil {
			t.Fatal(err)
		}
		for _, key := range reply.Elems[1].Elems {
			delete(unseen, key.Text)
		}
		s.Do("del", "default", "doomed"+strconv.Itoa(2*i), "doomed"+strconv.Itoa(2*i+1))
		s.Do("set", "default", "new"+strconv.Itoa(i), "v")
	}
	if len(unseen) > 0 {
		t.Errorf("never seen: %v", unseen)
	}
}

func TestMemoryUsageIsTheKeysPartOfTheBudget(t *testing.T) {
	s := routertest.New(t, standard.Router())
	s.Do("set", "default", "k", strings.Repeat("v", 1000), "ex", "10")
	want := s.Host().Groups().Default().Cache().Stats().Bytes
	s.Expect("memory usage default k samples 0", strconv.FormatInt(want, 10))
}
