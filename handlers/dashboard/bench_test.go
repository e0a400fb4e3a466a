package dashboard_test

import (
	"testing"

	"go.uber.org/zap"

	"github.com/respmux/respmux/handlers/dashboard"
	"github.com/respmux/respmux/handlers/diagnostics"
	"github.com/respmux/respmux/handlers/server"
	"github.com/respmux/respmux/handlers/str"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/router"
)

// A sink is a consumer and a connection that only collect output.
type sink struct {
	dispatch.Link
	dispatch.Loop
	out []byte
}

func (*sink) Peer() dispatch.Peer { return dispatch.Peer{} }
func (s *sink) Output() *[]byte   { return &s.out }

// BenchmarkObservers times the consumer's part of a command, in turns of 16 that
// alternate GET and SET, as each observer is added.
func BenchmarkObservers(b *testing.B) {
	for n, name := range []string{"none", "diagnostics", "diagnostics+dashboard"} {
		b.Run(name, func(b *testing.B) {
			r := router.New()
			r.Install(server.Plugin(), str.Plugin())
			r.Install([]router.Plugin{diagnostics.Plugin(), dashboard.Plugin(dashboard.Options{Addr: "127.0.0.1:0"})}[:n]...)
			engine, _, err := private.Of[router.Router]().Bind(r, dispatch.Config{Logger: zap.NewNop()})
			s := new(sink)
			if err == nil {
				err = engine.Start(s)
			}
			if err != nil {
				b.Fatal(err)
			}
			defer func() { _ = engine.Stop() }()
			session, reqs := engine.Open(s), make([]dispatch.Request, 16)
			for i := range reqs {
				words := [][]byte{[]byte("set"), []byte("key"), []byte("value")}
				if i%2 == 1 {
					words = [][]byte{[]byte("get"), []byte("key")}
				}
				reqs[i] = dispatch.Request{Words: words, Marks: make([]byte, len(words))}
				engine.Match(dispatch.RedisDialect, &reqs[i])
			}
			turn := dispatch.Turn{Now: dispatch.Now(), Deadline: dispatch.Never, MaxOutput: 1 << 20, MaxReply: 1 << 20}
			b.ReportAllocs()
			b.ResetTimer()
			for done := 0; done < b.N; s.out = s.out[:0] {
				result := session.Run(reqs, turn)
				done, turn.Now = done+result.Done, result.Now
			}
		})
	}
}
