package sudo

import (
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestCommandLines(t *testing.T) {
	for line, want := range map[string]options{
		"ls -u db":                    {command: []string{"ls", "-u", "db"}},
		"-Eudb -g #5 A=b=c env A=d":   {user: "db", group: "5", keepVariables: true, variables: []string{"A=b=c"}, command: []string{"env", "A=d"}},
		"--user=db --chdir /x -- -ls": {user: "db", dir: "/x", command: []string{"-ls"}},
		"-n -p prompt /opt/a=b":       {command: []string{"/opt/a=b"}},
		"-iu db":                      {user: "db", login: true, command: []string{}},
		"-v":                          {query: 'v', command: []string{}},
	} {
		if got, err := parseOptions(strings.Fields(line)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("sudo %s: got %+v, %v", line, got, err)
		}
	}

	for line, want := range map[string]string{"": "name a command", "-u": "needs a value", "--nope ls": "no option --nope"} {
		if _, err := parseOptions(strings.Fields(line)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("sudo %s: got %v", line, err)
		}
	}
}

func TestShellLineQuotesAllButVariables(t *testing.T) {
	if got := shellLine([]string{"echo", "a b;c", "", "$HOME", "x\ny"}); got != "echo a\\ b\\;c '' $HOME x'\n'y" {
		t.Fatal(got)
	}
}

func FuzzOptions(f *testing.F) {
	f.Add("-Eu db A=b -- ls -l")
	f.Fuzz(func(t *testing.T, line string) {
		args := strings.Split(line, " ")
		if o, err := parseOptions(args); err == nil && !slices.Equal(o.command, args[len(args)-len(o.command):]) {
			t.Fatalf("%q became the command %q", args, o.command)
		}
	})
}
