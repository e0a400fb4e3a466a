package server

import (
	"errors"

	"go.uber.org/zap"

	"github.com/respmux/respmux/router"
)

var errShutdown = errors.New("Errors trying to SHUTDOWN. Check logs.")

func installShutdown(r *router.Router) {
	r.Handle("shutdown [nosave|save] [now] [force] [abort]", shutdown, router.Flags(router.Admin|router.WhileBusy|router.NoMulti),
		router.Summary("Wait for replicas unless NOW, save, and stop. With FORCE, stop even if the save fails. ABORT calls a shutdown off."))
}

func shutdown(c *router.Context) error {
	if c.Has("abort") {
		return abortShutdown(c)
	}
	h, conn := c.Host(), c.Conn()
	options := router.ShutdownOptions{Save: c.Has("save"), NoSave: c.Has("nosave"), Now: c.Has("now"), Force: c.Has("force")}
	var suspension *router.Suspension
	switch {
	case c.CanWait():
		suspension, _ = c.Suspend(nil)
	case c.Parent() != nil:
		return router.ErrCannotWait
	case !options.NoSave:
		return router.Errorf("BUSY", "Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.")
	}

	beginShutdown(c, options, func(err error) {
		switch {
		case suspension == nil:
		case err != nil && router.ErrorCode(err) == "BUSY":
			suspension.Resume(func(*router.Context) error { return err })
		case err != nil:
			suspension.Resume(func(*router.Context) error { return errShutdown })
		case conn.InProcess():
			suspension.Resume((*router.Context).ReplyOK)
		default:
			conn.Close() // which is all the answer that clients expect
		}
	})
	if suspension != nil {
		return nil
	}
	if interrupter, ok := router.FindPlugin[router.Interrupter](h); ok {
		interrupter.Interrupt()
	}
	conn.Close()
	return c.ReplyOK()
}

func beginShutdown(c *router.Context, options router.ShutdownOptions, done func(error)) {
	h := c.Host()
	begin := func(err error) {
		if err != nil && !options.Force {
			h.Logger().Error("not shutting down, because the data could not be saved", zap.Error(err))
			done(err)
			return
		}
		h.BeginShutdown(options, done)
	}
	store, found := router.FindPlugin[router.ShutdownSaver](h)
	_, drains := store.(router.Drainer)
	_, stores := router.FindPlugin[router.Storage](h)
	switch {
	case found && !drains:
		store.BeforeShutdown(c, saveMode(options), begin)
	case options.Save && !stores:
		begin(errors.New("no plugin that stores data is installed"))
	default:
		begin(nil)
	}
}

func saveMode(options router.ShutdownOptions) string {
	switch {
	case options.Save:
		return "save"
	case options.NoSave:
		return "nosave"
	}
	return ""
}

func abortShutdown(c *router.Context) error {
	switch {
	case len(c.Words()) > 2:
		return router.ErrSyntax
	case !c.Host().AbortShutdown():
		return errors.New("No shutdown in progress.")
	}
	return c.ReplyOK()
}
