package atomicfile_test

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/respmux/respmux/router/atomicfile"
)

func Example() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "users.acl")
	if err := atomicfile.WritePrivate(path, []byte("user default on")); err != nil {
		panic(err)
	}
	text, _ := os.ReadFile(path)
	fmt.Printf("%s\n", text)
	// Output:
	// user default on
}
