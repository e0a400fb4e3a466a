package geo

// This file turns places into scores and back, and measures between them.

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/respmux/respmux/router"
)

const (
	maxLongitude = 180.0
	maxLatitude  = 85.05112878 // that of the Web Mercator projection
	axisBits     = 26
	earthRadius  = 6372797.560856 // in metres
	radian       = math.Pi / 180
)

type point struct{ longitude, latitude float64 }

func parsePoint(longitude, latitude []byte) (p point, err error) {
	if p.longitude, err = router.ParseFloat(longitude); err == nil {
		p.latitude, err = router.ParseFloat(latitude)
	}
	if err == nil && (math.Abs(p.longitude) > maxLongitude || math.Abs(p.latitude) > maxLatitude) {
		err = fmt.Errorf("invalid longitude,latitude pair %s,%s", formatDegrees(p.longitude), formatDegrees(p.latitude))
	}
	return p, err
}

func formatDegrees(x float64) string {
	return strings.NewReplacer("+Inf", "inf", "-Inf", "-inf").Replace(fmt.Sprintf("%f", x))
}

// parseUnit returns a unit's length in metres.
func parseUnit(word []byte) (float64, error) {
	switch strings.ToLower(string(word)) {
	case "m":
		return 1, nil
	case "km":
		return 1000, nil
	case "ft":
		return 0.3048, nil
	case "mi":
		return 1609.34, nil
	}
	return 0, errors.New("unsupported unit provided. please use M, KM, FT, MI")
}

// cell returns which of an axis's steps a coordinate is in. The limit itself is one past the last.
func cell(x, limit float64) uint64 { return uint64((x + limit) / (2 * limit) * (1 << axisBits)) }

// interleave puts a column's bits in the odd places, and a row's in the even ones.
func interleave(column, row uint64) (hash uint64) {
	for bit := range axisBits + 1 {
		hash |= (column>>bit&1<<1 | row>>bit&1) << (2 * bit)
	}
	return hash
}

func (p point) score() float64 {
	return float64(interleave(cell(p.longitude, maxLongitude), cell(p.latitude, maxLatitude)))
}

// pointOf returns the middle of a score's cell.
func pointOf(score float64) point {
	hash := uint64(int64(score))
	return point{middle(evenBits(hash>>1), maxLongitude), middle(evenBits(hash), maxLatitude)}
}

func evenBits(x uint64) uint64 {
	x &= 0x5555555555555555
	x = (x | x>>1) & 0x3333333333333333
	x = (x | x>>2) & 0x0f0f0f0f0f0f0f0f
	x = (x | x>>4) & 0x00ff00ff00ff00ff
	x = (x | x>>8) & 0x0000ffff0000ffff
	return (x | x>>16) & 0xffffffff
}

func middle(step uint64, limit float64) float64 {
	edge := func(step uint64) float64 { return -limit + float64(float64(step)/(1<<axisBits)*(2*limit)) }
	return min(max((edge(step)+edge(step+1))/2, -limit), limit)
}

// geohash returns the standard hash, whose latitudes run to 90 degrees.
func (p point) geohash() string {
	const alphabet = "0123456789bcdefghjkmnpqrstuvwxyz"
	hash, text := interleave(cell(p.longitude, maxLongitude), cell(p.latitude, 90)), []byte("00000000000")
	for i := range len(text) - 1 {
		text[i] = alphabet[hash>>(2*axisBits-5*(i+1))&31]
	}
	return string(text)
}

// distance is along a great circle, in metres.
func distance(a, b point) float64 {
	across := math.Sin((b.longitude*radian - a.longitude*radian) / 2)
	if across == 0 {
		return northward(a, b)
	}
	up := math.Sin((b.latitude*radian - a.latitude*radian) / 2)
	return 2 * earthRadius * math.Asin(math.Sqrt(min(up*up+math.Cos(a.latitude*radian)*math.Cos(b.latitude*radian)*across*across, 1)))
}

func northward(a, b point) float64 {
	return earthRadius * math.Abs(b.latitude*radian-a.latitude*radian)
}
