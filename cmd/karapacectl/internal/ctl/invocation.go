package ctl

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
)

// invocation is one run of a command, connected to the daemon.
type invocation struct {
	*cli.Context
	// ctx ends with Ctrl-C.
	ctx    context.Context
	daemon *dbusapi.Client
}

// connected makes a command's action: it checks the number of arguments, reaches the daemon and calls run.
func connected(run func(*invocation) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		if err := checkArguments(c); err != nil {
			return err
		}
		daemon, err := connect(c.Context, c.Bool("system"), c.String("store"))
		if err != nil {
			return err
		}
		defer daemon.Close()
		if c.Bool("system") {
			stopAgent := startPasswordAgent()
			defer stopAgent()
		}

		in := &invocation{Context: c, ctx: c.Context, daemon: daemon}
		return withSuggestion(in, run(in))
	}
}

func (in *invocation) arg(i int) string { return in.Args().Get(i) }

// show prints value as JSON if that was asked for, and otherwise calls text.
func show[T any](in *invocation, value T, text func()) error {
	if !in.Bool("json") {
		text()
		return nil
	}
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// say prints one line of a result.
func say(format string, args ...any) { fmt.Println(printable.String(fmt.Sprintf(format, args...))) }

// note tells the user something beside the result.
func note(format string, args ...any) {
	fmt.Fprintln(os.Stderr, "note:", printable.String(fmt.Sprintf(format, args...)))
}

// table prints rows in aligned columns.
func table(rows [][]string) {
	var out strings.Builder
	w := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i := range row {
			row[i] = printable.String(row[i])
		}
		fmt.Fprintln(w, strings.TrimRight(strings.Join(row, "\t"), "\t"))
	}
	_ = w.Flush() // A strings.Builder cannot fail.
	fmt.Print(out.String())
}
