package topology

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// writes are commands that Redis and respmux share. A capital letter is a key of
// one type, V a value, N a small number, and D an index.
const writes = `set S V; set S V nx; set S V ex 9000; set S V keepttl; setex S 9000 V; getset S V; getdel S; getex S ex 8000
append S V; setrange S N V; setbit S N 1; bitfield S incrby u8 N N; bitop xor S S S; mset S V S V; msetnx S V S V
incr C; decrby C N; incrbyfloat F 0.25; expire S 7000; expire L 7000 gt; persist S; expire S 0; del S H; unlink L
hset H V V V V; hsetnx H V V; hdel H V; hincrby H count N; hincrbyfloat H mean 0.5
lpush L V V; rpush L V V V; lpushx L V; lpop L; rpop L 2; lset L 0 V; lrem L 0 V; ltrim L 1 -1; linsert L before V V
lmove L L left right; rpoplpush L L; lmpop 2 L L left count 2; sort L alpha store L
sadd T V V V; srem T V; spop T; spop T 2; smove T T V; sunionstore T T T; sdiffstore T T T
zadd Z N V N V; zadd Z gt ch N V; zadd Z incr N V; zincrby Z 0.5 V; zrem Z V; zpopmin Z; zmpop 1 Z max; zremrangebyscore Z 0 N
zunionstore Z 2 Z Z weights 1 2; zrangestore Z Z 0 N; rename S S; renamenx H H; copy Z Z replace; copy T T db D; move L D
select D; select D; swapdb D D; publish news V`

// Churn sends about count random writes, to a few hundred keys.
func (n *Node) Churn(random *rand.Rand, count int) {
	n.t.Helper()
	templates := strings.FieldsFunc(writes, func(r rune) bool { return r == ';' || r == '\n' })
	draw := func() []string {
		words := strings.Fields(templates[random.IntN(len(templates))])
		for i, word := range words {
			switch word {
			case "S", "C", "F", "H", "L", "T", "Z":
				words[i] = fmt.Sprint(word, random.IntN(12))
			case "V":
				words[i] = fmt.Sprint("v\r\n", random.IntN(20))
			case "N":
				words[i] = fmt.Sprint(random.IntN(9))
			case "D":
				words[i] = fmt.Sprint(random.IntN(3))
			}
		}
		return words
	}
	var commands [][]string
	for len(commands) < count {
		if random.IntN(10) == 0 {
			commands = append(commands, []string{"multi"}, draw(), draw(), draw(), []string{"exec"})
		}
		commands = append(commands, draw())
	}
	commands = append(commands, []string{"select", "0"})
	if err := n.Write(commands...); err != nil {
		n.t.Fatal(err)
	}
	for _, command := range commands {
		reply := n.Receive()
		if reply.Err() != nil && !strings.Contains(reply.Text, "no such key") && !strings.Contains(reply.Text, "are the same") {
			n.t.Fatalf("%q: %s", command, reply.Text)
		}
	}
}
