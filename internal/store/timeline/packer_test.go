package timeline

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/respmux/respmux/internal/store/arena"
)

func TestAPackerMakesTheNodesThatAppendDoes(t *testing.T) {
	var a arena.Arena
	defer a.Close()
	var blocks arena.Blocks
	blocks.Init(&a)
	var appended, packed Log
	appended.Init(&blocks)
	packed.Init(&blocks)

	random, p, id := rand.New(rand.NewPCG(1, 2)), Packer{}, ID{Ms: 1}
	word := func() []byte {
		return bytes.Repeat([]byte{byte(random.IntN(256))}, []int{0, 1, 5, 16, 17, 130, 5000}[random.IntN(1+random.IntN(7))])
	}
	var words [][]byte
	for range 5000 {
		if words == nil || random.IntN(20) == 0 {
			words = make([][]byte, 2+2*random.IntN(3))
			p.ClearFields()
			for i := 0; i < len(words); i += 2 {
				words[i] = word()
				p.AddField(words[i])
			}
		}
		for i := 1; i < len(words); i += 2 {
			words[i] = word()
			p.AddValue(words[i])
		}
		id = ID{id.Ms + uint64(random.IntN(2)*random.IntN(300)), id.Seq + 1 + uint64(random.IntN(3))}
		appended.Append(id, words)
		if !p.EndEntry(id) {
			t.Fatalf("%v was refused", id)
		}
	}
	packed.AppendRun(p.Cut())
	if packed.Len() != appended.Len() || packed.Nodes() != appended.Nodes() {
		t.Fatalf("%d entries in %d nodes, want %d in %d", packed.Len(), packed.Nodes(), appended.Len(), appended.Nodes())
	}
	for i, got := range packed.nodes {
		want := appended.nodes[i]
		same := bytes.Equal(blocks.At(got.block), blocks.At(want.block))
		want.block = got.block
		if !same || got != want {
			t.Fatalf("node %d is %+v, want %+v with the same bytes", i, got, want)
		}
	}
}
