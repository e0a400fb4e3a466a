// Package tags invalidates cached pages by tag.
//
//	tag set page:1 "<html>" user:7 product:9
//	tag invalidate product:9
//
// The set tag:NAME has a tag's pages, and tags:PAGE a page's tags. However one of the three keys
// goes, even by expiry or eviction, the others follow in the same unit of work. So the index never
// leaks, and no page outlives its place in it.
package tags

import (
	"bytes"
	"errors"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

const pagePrefix, tagPrefix, tagsPrefix = "page:", "tag:", "tags:"

// Plugin returns the commands TAG SET and TAG INVALIDATE. It needs the plugin keys.
func Plugin() router.Plugin { return router.PluginFunc(install) }

func install(r *router.Router) {
	r.Handle("tag set :group :page<key> :value *tags", set, router.Writes(), router.Summary("Store a page with its tags."))
	r.Handle("tag invalidate :group :tag", invalidate, router.Frees(), router.Summary("Delete the pages that have a tag."))
	r.OnRemove(pagePrefix, func(_ *router.Host, page cache.Removal) { page.Cache.Delete(named(tagsPrefix, page.Key)) })
	r.OnRemove(tagsPrefix, untag)
	r.OnRemove(tagPrefix, func(_ *router.Host, tag cache.Removal) {
		for _, page := range tag.Old.Words {
			tag.Cache.Delete(page)
		}
	})
}

func named(prefix string, name []byte) []byte { return append([]byte(prefix), name...) }

func untag(_ *router.Host, tags cache.Removal) {
	page := bytes.TrimPrefix(tags.Key, []byte(tagsPrefix))
	for _, tag := range tags.Old.Words {
		if pages, err := tags.Cache.Members(named(tagPrefix, tag)); err == nil {
			pages.Remove(page)
		}
	}
	if tags.Cause == cache.Expired || tags.Cause == cache.Evicted {
		tags.Cache.Delete(page)
	}
}

func set(c *router.Context) error {
	page, tags := c.Bytes("page"), c.List("tags")
	if !bytes.HasPrefix(page, []byte(pagePrefix)) {
		return errors.New("a page's key must begin with " + pagePrefix)
	}
	keys := [][]byte{named(tagsPrefix, page)}
	for _, tag := range tags {
		keys = append(keys, named(tagPrefix, tag))
	}
	sets := make([]cache.Members, len(keys))
	for i, key := range keys {
		err := c.Conn().CheckKey(key, true)
		if err == nil {
			sets[i], err = c.Cache().Members(key)
		}
		if err != nil {
			return err
		}
	}
	// The hooks run as a called command ends, so the old tags have gone before the new are added.
	if _, err := c.Call("del", string(page)); err != nil {
		return err
	}
	if _, err := sets[0].Add(tags...); err != nil {
		return err
	}
	for i := range tags {
		if _, err := sets[i+1].Add(page); err != nil {
			return err
		}
	}
	if err := c.Cache().Set(page, c.Bytes("value")); err != nil {
		return err
	}
	return c.ReplyOK()
}

func invalidate(c *router.Context) error {
	key := named(tagPrefix, c.Bytes("tag"))
	if err := c.Conn().CheckKey(key, true); err != nil {
		return err
	}
	pages, err := c.Cache().Members(key)
	if err != nil {
		return err
	}
	n := pages.Len()
	c.Cache().Delete(key)
	return c.ReplyInt(int64(n))
}
