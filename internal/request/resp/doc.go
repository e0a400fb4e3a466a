// Package resp parses requests: RESP arrays of binary strings, and inline
// commands with Redis's quoting. Replies are written by the router's Writer.
package resp
