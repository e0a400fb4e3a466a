package cli

import (
	"os"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

// passwordsOf returns those of some passwords that log the default user in, or "any".
func passwordsOf(t *testing.T, addr string) string {
	t.Helper()
	var accepted []string
	c := testenv.Dial(t, addr)
	for _, password := range []string{"any", "required", "conf", "file", "set"} {
		if c.Do("auth", "default", password).Err() == nil {
			accepted = append(accepted, password)
		}
	}
	if len(accepted) > 0 && accepted[0] == "any" {
		return "any"
	}
	return strings.Join(accepted, " ")
}

const everything = " ~* &* +@all\n"

func TestPasswordsCombineAsInRedis(t *testing.T) {
	for _, tc := range []struct {
		name, conf, aclFile, flags, want string
		differs                          string // why Redis's result is not wanted
	}{
		{name: "the ACL file", conf: "requirepass required\n", aclFile: "user default on >file" + everything, want: "file"},
		{name: "the ACL file and a flag", flags: "--requirepass required", aclFile: "user default on >file" + everything, want: "file"},
		{name: "an open ACL file", conf: "requirepass required\n", aclFile: "user default on nopass" + everything, want: "any"},
		{name: "a line after", conf: "requirepass required\nuser default on >conf" + everything, want: "conf"},
		{name: "a line before", conf: "user default on >conf" + everything + "requirepass required\n", want: "conf"},
		{name: "a line and a flag", conf: "user default on >conf" + everything, flags: "--requirepass required", want: "conf"},
		{name: "a line with no password", conf: "requirepass required\nuser default on" + everything, want: ""},
		{name: "another user's line", conf: "requirepass required\nuser ann on >conf" + everything, want: "required"},
		{name: "another user's ACL file", conf: "requirepass required\n", aclFile: "user ann on >file" + everything, want: "required",
			differs: "Redis then needs no password at all"},
		{name: "a line and the ACL file", conf: "user default on >conf" + everything, aclFile: "user default on >file" + everything, want: "conf",
			differs: "Redis refuses to start, and CONFIG REWRITE has written such files"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			inFolder(t, "users.acl", tc.aclFile)
			if tc.aclFile != "" {
				path, _ := os.Getwd()
				tc.conf += "aclfile " + path + "/users.acl\n"
			}
			if err := os.WriteFile("redis.conf", []byte(tc.conf), 0o600); err != nil {
				t.Fatal(err)
			}
			p := start(t, "--config redis.conf "+tc.flags)
			if got := passwordsOf(t, p.addr); got != tc.want {
				t.Errorf("the passwords are %q, want %q", got, tc.want)
			}
			isIgnored := strings.Contains(tc.conf+tc.flags, "requirepass") && tc.want != "required"
			if strings.Contains(p.Output(), "requirepass is ignored") != isIgnored {
				t.Errorf("the log is:\n%s", p.Output())
			}
			if tc.differs == "" {
				path, _ := os.Getwd()
				redis := testenv.StartRedis(t, append([]string{"--include", path + "/redis.conf"}, strings.Fields(tc.flags)...)...)
				if got := passwordsOf(t, redis.Addr); got != tc.want {
					t.Errorf("Redis's passwords are %q, want %q", got, tc.want)
				}
			}
		})
	}
}

func TestRequirepassWinsOverTheTableOfUsersButNotOverTheACLFile(t *testing.T) {
	rules := "on >conf ~* &* +@all"
	for flags, want := range map[string]string{
		"--config " + writeFile(t, "[users]\ndefault = '"+rules+"'"): "required",
		"--aclfile " + writeFile(t, "user default "+rules):           "conf",
	} {
		if got := passwordsOf(t, start(t, "--requirepass required "+flags).addr); got != want {
			t.Errorf("%s: the passwords are %q, want %q", flags, got, want)
		}
	}
}

func TestRewriteLeavesTheACLFilesDefaultUserToACLSave(t *testing.T) {
	const conf = "requirepass required\naclfile users.acl\n"
	inFolder(t, "redis.conf", conf, "users.acl", "user default on >file"+everything)
	for _, step := range []struct{ before, last, after string }{
		{"file", "config rewrite", "set"}, {"file", "acl load", "file"}, {"file", "acl save", "set"}, {"set", "config rewrite", "set"},
	} {
		p := start(t, "--config redis.conf")
		c := testenv.Dial(t, p.addr)
		for _, line := range []string{"auth " + step.before, "config set requirepass set", "config rewrite", step.last} {
			c.Expect(line, "OK")
		}
		if got, text := passwordsOf(t, p.addr), readFile(t, "redis.conf"); got != step.after || !strings.HasPrefix(text, conf) || strings.Contains(text, "user ") {
			t.Errorf("after %s the passwords are %q, and the file is:\n%s", step.last, got, text)
		}
		p.Kill()
	}
}
