// Package ui is all that karapacectl shows and asks on a terminal.
//
// Results go to standard output: text, or with --json exactly one JSON value.
// Progress, notes and errors go to standard error. Text that came from a user, a
// file or a server is escaped before it reaches a terminal.
package ui

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/internal/textfile"
)

// Say prints one line of a result.
func Say(format string, args ...any) { fmt.Println(printable.String(fmt.Sprintf(format, args...))) }

// Note tells the user something beside the result.
func Note(format string, args ...any) {
	fmt.Fprintln(os.Stderr, "note:", printable.String(fmt.Sprintf(format, args...)))
}

// Notes passes on what a job has to tell beside its result.
func Notes(outcome dbusapi.Outcome) {
	for _, text := range outcome.Notes {
		Note("%s", text)
	}
}

// Table prints rows in aligned columns.
func Table(rows [][]string) {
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

// List is Table for rows below a heading. If there is only the heading, it notes ifNone.
func List(rows [][]string, ifNone string) {
	if len(rows) > 1 {
		Table(rows)
	} else {
		Note("%s", ifNone)
	}
}

// JSON prints a result as one indented value.
func JSON[T any](value T) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// Ago says how long ago an RFC 3339 time was.
func Ago(timestamp string) string {
	moment, err := time.Parse(time.RFC3339Nano, timestamp)
	if err != nil {
		return timestamp
	}
	return humanize.Time(moment)
}

// AskSecret reads a secret from the terminal without showing it, or else from standard input.
func AskSecret(ctx context.Context, what string) (string, error) {
	read, stdin := func() ([]byte, error) { return io.ReadAll(io.LimitReader(os.Stdin, 64<<10)) }, int(os.Stdin.Fd())
	if state, err := term.GetState(stdin); err == nil {
		fmt.Fprintf(os.Stderr, "%s: ", what)
		defer fmt.Fprintln(os.Stderr)
		defer func() { _ = term.Restore(stdin, state) }() // Also after Ctrl-C, which leaves the read behind.
		read = func() ([]byte, error) { return term.ReadPassword(stdin) }
	}
	var raw []byte
	done := make(chan error, 1)
	go func() {
		var err error
		if raw, err = read(); err == nil {
			raw, err = textfile.Decode(raw)
		}
		done <- err
	}()
	select {
	case <-ctx.Done():
		return "", ctx.Err()
	case err := <-done:
		if err != nil {
			return "", exit.Usage("cannot read the %s: %v", what, err)
		}
	}
	secret := strings.TrimRight(string(raw), "\n")
	if secret == "" {
		return "", exit.Usage("the %s is empty; type it, or pipe it in", what)
	}
	return secret, nil
}
