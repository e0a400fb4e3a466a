package oracle

import (
	"strconv"
	"strings"
)

// A pool holds the words for one kind of parameter. Tame words are valid, and
// the first of them stands in for any other when a command is repaired. Wild
// ones are at or past the limits.
type pool struct {
	tame, wild []string
	// draw, if it is set, picks the tame word instead.
	draw func(g *gen) string
}

// newPool splits two lists at commas.
func newPool(tame, wild string) pool {
	return pool{tame: strings.Split(tame, ","), wild: strings.Split(wild, ",")}
}

func (p pool) drawing(draw func(g *gen) string) pool {
	p.draw = draw
	return p
}

const (
	notIntegers = ",x,1.5,-0,+1,01, 1,1 ,1e2,9223372036854775808,-9223372036854775809"
	wildInts    = notIntegers + ",0,-1,2147483647,2147483648,-2147483649,4294967296,4611686018427387904," +
		"9223372036854775807,-9223372036854775807,-9223372036854775808"
	wildFloats = ",x,inf,-inf,+inf,Infinity,nan,-nan,-0,-0.0,1e308,-1e308,1e-320,1e5000,.5,5.,+1,1e, 1,1 ,0x10,1_0,9007199254740993"
)

// The pools are never changed.
var (
	keyNames = newPool("k1,k2,k3,k4", ",k\x00\r\n\xff,K1")
	members  = newPool("a,b,c,d,1,2,3,-7,10,2.5",
		",A,a b,a\x00b,\r\n,\xff\xfe,é,-0,007,+1, 1,inf,nan,1e3,32768,2147483648,9223372036854775807,-9223372036854775808,9223372036854775808,"+
			strings.Repeat("w", 44)+","+strings.Repeat("x", 45)+","+strings.Repeat("y", 64)+","+strings.Repeat("z", 65)+","+strings.Repeat("long", 80)).
		drawing((*gen).member)
	integers     = newPool("1,2,5,-1,-3,0,100,255", wildInts)
	counts       = newPool("1,2,3,5,10,200", wildInts)
	signedCounts = newPool("1,0,2,3,10,200,-1,-2,-20", wildInts)
	indexes      = newPool("1,0,0,2,3,7,130,-1,-1,-2,-3,-8,-130", wildInts)
	offsets      = newPool("1,0,2,7,8,9,31,100,1000", wildInts)
	bits         = newPool("1,0", wildInts+",2")
	floats       = newPool("1,0,2,3,-1,1.5,-2.25,10,1e3", wildFloats+",0.1").drawing((*gen).float)
	scoreBounds  = newPool("1,0,2,10,-1,(1,(0,(3,1.5,-inf,-inf,+inf,+inf,(inf", wildFloats+",(,((1,[1,(nan,(-0")
	lexBounds    = newPool("-,-,+,+,[a,(a,[c,(c,[1,(3,[m5,(m70", ",a,[,(,-a,+a,[\xff,[a\x00")
	cursors      = newPool("0", ",x,-1,1.5, 0,18446744073709551615,18446744073709551616")
	globs        = newPool("*,k*,?,*1*,[a-c],[^a]*,k[12],m?", ",\\,[,[],[^],[a-,[c-a],\\a,**?*,k\\1,[\\]]")
	databases    = newPool("1,0,2", "-1,2147483648,9223372036854775807")
	typeNames    = newPool("string,hash,list,set,zset", ",x,STRING,stream")
	fieldTypes   = newPool("u8,i8,u1,i1,i5,u13,i32,u63,i64", ",u,u0,i0,u64,i65,x8,U8,I8,i-1,u08")
	fieldOffsets = newPool("0,1,7,8,100,#0,#1,#3", wildInts+",#,#-1,#x")
	// Whether read as seconds or milliseconds, these are more than a day apart
	// and away, or else invalid or long past.
	lifetimes = newPool("100000000,200000000,300000000", wildInts+",9223372036854775,-9223372036854776")
	deadlines = newPool("8000000000000,9000000000000,8000000000499,8000000000500", wildInts+",1,9223372036854775,9223372036854776")
)

// member is often one of those that fill gave to a large value.
func (g *gen) member() string {
	if g.large && g.chance(2) {
		return bulkMember(g.IntN(200), g.chance(2))
	}
	return ""
}

func (g *gen) float() string {
	if g.flat {
		return "0"
	}
	return ""
}

func bulkMember(i int, numeric bool) string {
	if numeric {
		return strconv.Itoa(i)
	}
	return "m" + strconv.Itoa(i)
}
