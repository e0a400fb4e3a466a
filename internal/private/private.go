// Package private lets one package of this module call another's functions
// without their being exported, and so promised to everyone. A plain internal package
// cannot do that for functions that need the unexported fields of a public type.
//
// A package makes such functions the methods of an unexported type, and embeds an
// [Access] to it in one of its exported types:
//
//	type Router struct{ access }
//	type access = private.Access[internalAPI]
//	type internalAPI struct{}
//
//	func (internalAPI) Bind(r *Router) error
//
// Only this module can import the function that returns them:
//
//	err := private.Of[router.Router]().Bind(r)
package private

// An Access names the type whose methods are a package's internal API. It takes no
// space as a struct's first field.
type Access[API any] struct{}

func (Access[API]) get() (api API) { return api }

// Of returns the internal API of the package that declares Owner.
func Of[Owner interface{ get() API }, API any]() (api API) { return api }
