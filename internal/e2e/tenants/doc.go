// Package tenants has no code but tests, of the promise that no tenant can stall or harm
// another: long commands yield, isolated groups share nothing, and clients' memory is bounded.
package tenants
