// Package str serves the commands on strings.
package str

import "github.com/respmux/respmux/router"

// Plugin returns the string commands.
func Plugin() router.Plugin { return router.PluginFunc(install) }

func install(r *router.Router) {
	whole := router.Flags(router.WholeReply)
	r = r.Sub("", router.Categories("string"), router.Yields())
	fast, writes, frees, summary := router.Flags(router.Fast), router.Writes(), router.Frees(), router.Summary

	r.Handle("get :group :key<key>", get, fast, summary("Return the value of a key."))
	r.Handle("mget :group *keys<key>", mget, fast, summary("Return the values of several keys."))
	r.Handle("getdel :group :key<key>", getDel, frees, fast, whole, summary("Return the value of a key, and delete it."))
	r.Handle("getex :group :key<key> ["+expiryClauses+"|persist]", getEx, frees, fast,
		summary("Return the value of a key, and change when it expires."))

	r.Handle("set :group :key<key> :value [nx|xx] [get] ["+expiryClauses+"|keepttl]", set, writes, whole,
		summary("Set the value of a key, perhaps on a condition or with an expiry."))
	r.Handle("setnx :group :key<key> :value", setNX, writes, fast, summary("Set the value of a key that is absent."))
	r.Handle("setex :group :key<key> :seconds<int> :value", setFor("seconds", second), writes,
		summary("Set the value of a key for some seconds."))
	r.Handle("psetex :group :key<key> :milliseconds<int> :value", setFor("milliseconds", millisecond), writes,
		summary("Set the value of a key for some milliseconds."))
	r.Handle("getset :group :key<key> :value", getSet, writes, fast, whole, summary("Set the value of a key, and return the old one."))
	r.Handle("mset :group (:key<key> :value)...", mset, writes, summary("Set the values of several keys."))
	r.Handle("msetnx :group (:key<key> :value)...", msetNX, writes, summary("Set the values of several keys, if all are absent."))

	r.Handle("incr :group :key<key>", incr, writes, fast, summary("Add one to the integer in a key."))
	r.Handle("decr :group :key<key>", decr, writes, fast, summary("Take one from the integer in a key."))
	r.Handle("incrby :group :key<key> :increment<int>", incrBy, writes, fast, summary("Add to the integer in a key."))
	r.Handle("decrby :group :key<key> :decrement<int>", decrBy, writes, fast, summary("Take from the integer in a key."))
	r.Handle("incrbyfloat :group :key<key> :increment", incrByFloat, writes, fast,
		summary("Add to the number in a key, which may have a fraction."))

	r.Handle("strlen :group :key<key>", strLen, fast, summary("Return the length of a string, in bytes."))
	r.Handle("append :group :key<key> :value", appendTo, writes, fast, summary("Add to the end of a string."))
	r.Handle("getrange :group :key<key> :start<int> :end<int>", getRange, summary("Return part of a string."))
	r.Handle("substr :group :key<key> :start<int> :end<int>", getRange, summary("An old name for GETRANGE."))
	r.Handle("setrange :group :key<key> :offset<int> :value", setRange, writes, summary("Overwrite part of a string."))
	r.Handle("lcs :group :key1<key> :key2<key> [len] [idx] [minmatchlen :least<int>] [withmatchlen]", lcs,
		summary("Find the longest subsequence that two strings have in common."))
}
