//go:build race

package tenants

const raceDetector = true
