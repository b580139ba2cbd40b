package cmdline

import (
	"strings"
	"testing"
	"time"

	"github.com/urfave/cli/v2"
)

func TestFlagsMayComeAnywhere(t *testing.T) {
	push := &cli.Command{Name: "push", Flags: []cli.Flag{&cli.StringFlag{Name: "tag"}, &cli.BoolFlag{Name: "force"}}}
	app := &cli.App{Name: "tool", Commands: []*cli.Command{push}}

	for line, want := range map[string]string{
		"tool push dev --tag v1 --force": "tool push --tag v1 --force -- dev",
		"tool --tag v1 push dev":         "tool push --tag v1 -- dev",
		"tool push -- --force":           "tool push -- --force",
		"tool help push":                 "tool push --help",
		"tool push dev --tag":            "--tag needs a value",
		"tool psuh":                      "unknown command \"psuh\" (did you mean push?); see `tool --help`",
	} {
		args, err := FlagsFirst(app, strings.Fields(line))
		got := strings.Join(args, " ")
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s: %s", line, got)
		}
	}
}

func TestADurationMayHaveDaysAndWeeks(t *testing.T) {
	for text, want := range map[string]time.Duration{"90s": 90 * time.Second, " 7D ": 168 * time.Hour, "0.5w": 84 * time.Hour} {
		if got, err := ParseDuration(text); got != want || err != nil {
			t.Errorf("%q is %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "7", "-1d", "soon"} {
		if got, err := ParseDuration(text); err == nil {
			t.Errorf("%q is %v", text, got)
		}
	}
}
