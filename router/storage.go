package router

// This file is what a plugin that stores the data and one that replicates it
// expect of each other. Each finds the other with [FindPlugin], and calls it on the
// consumer.

// A Storage is the plugin that keeps the data on disk.
type Storage interface {
	// BeginReplace says that all the data is about to be replaced, over several
	// units of work. Until end is called, a restart finds the old data, whole. End
	// stores the data as it then is, and calls done once that has worked or failed.
	BeginReplace() (end func(done func()))
	// Synced reports whether all the changes so far, those of the open unit included,
	// are synced to a log. Ok is false if there is no log.
	Synced() (synced, ok bool)
	// AfterSync calls done, later, once the units that have ended are synced to a log,
	// and reports false if there is no log. Hurry asks for that sync now.
	AfterSync(hurry bool, done func()) (ok bool)
	// Err returns the reason why changes are not being stored, or nil.
	Err() error
}

// A Replicator is the plugin that replicates the data. A [Storage] carries its
// place in the stream over a clean restart.
type Replicator interface {
	// Position describes the place that the data has reached, or is nil if there is
	// none. It is called after the last change that is stored, which may be after
	// the plugin's own Stop.
	Position() []byte
	// Resume is given what Position returned in the last run. It is called before the
	// load ends, and only if the groups and their keys are exactly as they were then.
	Resume(position []byte) error
}
