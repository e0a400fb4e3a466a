// Floor is the least that a Go server on gnet can do: it parses nothing and stores nothing. It
// answers OK once for each asterisk, so a load must have none in its keys and values.
package main

import (
	"bytes"
	"flag"
	"fmt"
	"log"

	"github.com/panjf2000/gnet/v2"
)

type server struct {
	gnet.BuiltinEventEngine
	commands int // lets the harness check a load as it does on the other peers
	out      []byte
}

func (s *server) OnTraffic(c gnet.Conn) gnet.Action {
	data, _ := c.Next(-1) // cannot fail for all that there is
	s.out = s.out[:0]
	if bytes.HasSuffix(data, []byte("INFO\r\n")) {
		info := fmt.Sprint("total_commands_processed:", s.commands)
		s.out = fmt.Appendf(s.out, "$%d\r\n%s\r\n", len(info), info)
	} else {
		for range bytes.Count(data, []byte("*")) {
			s.out = append(s.out, "+OK\r\n"...)
			s.commands++
		}
	}
	if _, err := c.Write(s.out); err != nil {
		return gnet.Close
	}
	return gnet.None
}

func main() {
	addr := flag.String("redis-listen", "127.0.0.1:6380", "address to listen on")
	flag.Parse()
	log.Fatal(gnet.Run(new(server), "tcp://"+*addr))
}
