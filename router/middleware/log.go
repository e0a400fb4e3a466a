// Package middleware holds ready-made middleware for a router, a sub-router or
// one route.
package middleware

import (
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/router"
)

// Log logs each command at level Info: its name, client, user and group, the
// time its handler took, and the code of its error. It never logs an argument or
// an error's text, since either may hold a value or a password.
//
//	r.Use(middleware.Log(logger))
//
// Logging runs on the consumer, so give a busy server a logger that samples.
func Log(logger *zap.Logger) router.Middleware {
	return router.AllowYield(func(next router.Handler) router.Handler {
		return func(c *router.Context) error {
			entry := logger.Check(zap.InfoLevel, "command")
			if entry == nil {
				return next(c)
			}
			fields := []zap.Field{
				zap.String("command", c.Route().Name()), zap.Int("words", len(c.Words())),
				zap.Int64("client", c.Conn().ID()), zap.String("user", c.Conn().User()), zap.String("group", groupName(c)),
			}
			start := time.Now()
			err := next(c)
			fields = append(fields, zap.Duration("took", time.Since(start)))
			if err != nil {
				fields = append(fields, zap.String("error", router.ErrorCode(err)))
			}
			entry.Write(fields...)
			return err
		}
	})
}

// groupName works even if the connection's selected group has been dropped.
func groupName(c *router.Context) string {
	if g := c.UsedGroup(); g != nil {
		return g.Name()
	}
	return c.Conn().Selected().Name()
}
