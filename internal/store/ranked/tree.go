package ranked

import (
	"sort"

	"github.com/respmux/respmux/internal/store/arena"
)

// maxLevels is enough for 1<<32 items in nodes that are all lopsided.
const maxLevels = 12

// A tree is a sequence of items, kept as a B+tree whose branches count the items
// under them. It knows nothing of their order: callers say where each goes.
type tree struct {
	nodes arena.Blocks
	root  uint32
	top   int // the root's level; leaves are at 0
}

// A path leads from the root to an item, or to just past the last one. It is
// indexed by level, and lasts until the tree's next insert or remove.
type path [maxLevels]struct {
	node uint32
	slot int32
}

func (t *tree) init(a *arena.Arena) {
	t.nodes.Init(a)
	t.root = t.nodes.Add(leafSize)
	t.leaf(t.root).len = 0
}

func (t *tree) leaf(id uint32) *node[item]    { return &arena.View[node[item]](t.nodes.At(id))[0] }
func (t *tree) inner(id uint32) *node[branch] { return &arena.View[node[branch]](t.nodes.At(id))[0] }

// search points p at the first item that reached is true of. As for [sort.Search],
// it must be true of all that follow.
func (t *tree) search(p *path, reached func(item) bool) {
	id := t.root
	for level := t.top; level > 0; level-- {
		branches := t.inner(id).used()
		i := sort.Search(len(branches)-1, func(i int) bool { return reached(branches[i].last) })
		p[level].node, p[level].slot, id = id, int32(i), branches[i].node
	}
	items := t.leaf(id).used()
	p[0].node, p[0].slot = id, int32(sort.Search(len(items), func(i int) bool { return reached(items[i]) }))
}

// seek points p at the item that has rank others before it.
func (t *tree) seek(p *path, rank int) {
	id := t.root
	for level := t.top; level > 0; level-- {
		branches, i := t.inner(id).used(), 0
		for ; i < len(branches)-1 && rank >= int(branches[i].count); i++ {
			rank -= int(branches[i].count)
		}
		p[level].node, p[level].slot, id = id, int32(i), branches[i].node
	}
	p[0].node, p[0].slot = id, int32(rank)
}

// rank is the number of items before p.
func (t *tree) rank(p *path) int {
	rank := int(p[0].slot)
	for _, step := range p[1 : t.top+1] {
		rank += int(total(t.inner(step.node).slots[:step.slot]))
	}
	return rank
}

func total(branches []branch) (count uint32) {
	for i := range branches {
		count += branches[i].count
	}
	return count
}

// last returns the last item under a node.
func (t *tree) last(id uint32, level int) item {
	if level == 0 {
		n := t.leaf(id)
		return n.slots[n.len-1]
	}
	n := t.inner(id)
	return n.slots[n.len-1].last
}

// branchTo sums a node up.
func (t *tree) branchTo(id uint32, level int) branch {
	if level == 0 {
		return branch{t.last(id, 0), id, uint32(t.leaf(id).len)}
	}
	return branch{t.last(id, level), id, total(t.inner(id).used())}
}

// update corrects the branches above p's node at a level, which has gained so
// many items.
func (t *tree) update(p *path, level int, gained int32) {
	if level == t.top {
		return
	}
	last := t.last(p[level].node, level)
	for _, step := range p[level+1 : t.top+1] {
		n := t.inner(step.node)
		b := &n.slots[step.slot]
		b.last, b.count = last, b.count+uint32(gained)
		last = n.slots[n.len-1].last
	}
}

// replace overwrites the item at p.
func (t *tree) replace(p *path, it item) {
	n := t.leaf(p[0].node)
	n.slots[p[0].slot] = it
	if p[0].slot == n.len-1 {
		t.update(p, 0, 0)
	}
}

// insert puts an item before the one at p.
func (t *tree) insert(p *path, it item) {
	n := t.leaf(p[0].node)
	if n.len < fanout {
		n.insert(p[0].slot, it)
		t.update(p, 0, +1)
		return
	}
	sibling := t.nodes.Add(leafSize)
	n.split(t.leaf(sibling), p[0].slot, it)
	for level := 1; ; level++ {
		if level > t.top {
			t.root, t.top = t.nodes.Add(innerSize), level
			t.inner(t.root).len = 1
			p[level].node, p[level].slot = t.root, 0
		}
		parent, i := t.inner(p[level].node), p[level].slot
		parent.slots[i] = t.branchTo(p[level-1].node, level-1)
		added := t.branchTo(sibling, level-1)
		if parent.len < fanout {
			parent.insert(i+1, added)
			t.update(p, level, +1)
			return
		}
		sibling = t.nodes.Add(innerSize)
		parent.split(t.inner(sibling), i+1, added)
	}
}

// remove deletes count items of one leaf, beginning at p.
func (t *tree) remove(p *path, count int32) {
	n := t.leaf(p[0].node)
	n.remove(p[0].slot, count)
	level := 0
	for slots := n.len; slots < sparse && level < t.top; level++ {
		parent := t.inner(p[level+1].node)
		t.balance(parent, min(p[level+1].slot, parent.len-2), level)
		slots = parent.len
	}
	t.update(p, level, -count)
	if old := t.root; level > 0 && t.inner(old).len == 1 {
		t.root, t.top = t.inner(old).slots[0].node, t.top-1
		t.nodes.Remove(old)
	}
}

// balance evens out or merges the children i and i+1 of parent, which are at level.
func (t *tree) balance(parent *node[branch], i int32, level int) {
	left, right := parent.slots[i].node, parent.slots[i+1].node
	var merged bool
	if level == 0 {
		merged = t.leaf(left).balance(t.leaf(right))
	} else {
		merged = t.inner(left).balance(t.inner(right))
	}
	parent.slots[i] = t.branchTo(left, level)
	if merged {
		parent.remove(i+1, 1)
		t.nodes.Remove(right)
	} else {
		parent.slots[i+1] = t.branchTo(right, level)
	}
}
