package command

import (
	"encoding/json"
	"fmt"
	"os"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/internal/printable"
)

func showSecret(kind, secret string) {
	if secret != "" {
		fmt.Fprintf(os.Stderr, "This is the only time that the %s is shown:\n", kind)
		fmt.Println(secret)
	}
}

// note tells the operator something on standard error, which scripts do not read.
func note(format string, args ...any) {
	fmt.Fprintln(os.Stderr, printable.String(fmt.Sprintf(format, args...)))
}

func count(n int, noun string) string { return english.Plural(n, noun, "") }

func when(t *time.Time) string {
	if t == nil {
		return "never"
	}
	return t.Local().Format("2006-01-02 15:04:05")
}

func printTable[T any](header string, rows []T, format func(T) string) {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, header)
	for _, row := range rows {
		fmt.Fprintln(table, format(row))
	}
	_ = table.Flush()
}

func jsonFlag() cli.Flag { return &cli.BoolFlag{Name: "json", Usage: "print one JSON value"} }

// report prints a value as JSON if that was asked for, and otherwise calls plain.
func report[T any](c *cli.Context, value T, plain func()) error {
	if !c.Bool("json") {
		plain()
		return nil
	}
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
