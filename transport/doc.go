// Package transport holds the settings of a server's connections: the [Limits] on
// clients' memory, and the [Certificates] for TLS. A program gives them to the
// options of package respmux.
package transport
