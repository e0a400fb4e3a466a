package dict

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/store/arena"
)

func TestDictMatchesAMapWhileItGrowsAndShrinks(t *testing.T) {
	var a arena.Arena
	defer a.Close()
	var d, twin Dict
	d.Init(&a)
	twin.Init(&a)
	r, model := rand.New(rand.NewPCG(1, 1)), map[string]string{}
	check := func(d *Dict) {
		t.Helper()
		for key, want := range model {
			if e := d.Get([]byte(key)); !e.Exists() || string(e.Value()) != want || string(d.At(e.ID()).Key()) != key {
				t.Fatalf("%q is lost or wrong among %d", key, len(model))
			}
		}
		if d.Len() != len(model) || d.Get([]byte("absent")).Exists() {
			t.Fatalf("%d entries, want %d", d.Len(), len(model))
		}
	}
	for _, target := range []int{10, 0, 60_000, 20_000, 300, 5000, 0, 30_000} {
		for d.Len() != target {
			if (d.Len() < target) == (r.IntN(8) > 0) || d.Len() == 0 {
				key, value := strconv.Itoa(r.IntN(200_000)), strings.Repeat("v", r.IntN(150))
				_, had := model[key]
				model[key] = value
				if d.Put([]byte(key), []byte(value)) == had {
					t.Fatalf("Put(%q) reports new: %t", key, had)
				}
			} else {
				e := d.At(r.IntN(d.Len()))
				d.Remove(e)
				delete(model, string(e.Key()))
			}
			a.Tidy(500)
		}
		check(&d)
		if a.Live() > d.Bytes()+d.Bytes()/20+int64(min(target, 1))*8192 {
			t.Errorf("%d entries are charged %d bytes, and take %d", target, d.Bytes(), a.Live())
		}
	}
	twin.CopyFrom(&d)
	for !d.Release() {
		a.Tidy(5000)
	}
	check(&twin)
	for !twin.Release() {
		a.Tidy(5000)
	}
	if a.Live() != 0 {
		t.Errorf("%d bytes are left", a.Live())
	}
}
