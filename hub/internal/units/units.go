// Package units reads the durations, sizes, URLs and name patterns of the hub's
// configuration and flags. No value that it returns is negative.
package units

import (
	"errors"
	"fmt"
	"math"
	"net/url"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"karapace.org/karapace/internal/cmdline"
)

// Duration is written as in Go, such as "90s" or "12h", or in days or weeks, such as "30d".
// It is a struct so that a bare number is an error and not nanoseconds.
type Duration struct{ time.Duration }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) (err error) {
	d.Duration, err = cmdline.ParseDuration(string(text))
	return err
}

// Size is a number of bytes, written such as "500MB" or "4GiB".
type Size struct{ Bytes int64 }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Size) UnmarshalText(text []byte) error {
	n, err := humanize.ParseBytes(strings.TrimSpace(string(text)))
	if err != nil || n > math.MaxInt64/2 {
		return fmt.Errorf("%.40q is not a size such as 500MB or 4GiB", text)
	}
	s.Bytes = int64(n)
	return nil
}

func (s Size) String() string { return humanize.IBytes(uint64(s.Bytes)) }

// CleanURL checks an HTTP or HTTPS URL, and drops spaces round it and final slashes.
func CleanURL(s string) (string, error) {
	parsed, err := url.Parse(strings.TrimRight(strings.TrimSpace(s), "/"))
	// The text is not quoted, since it may hold a password.
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Host == "" || parsed.User != nil || parsed.RawQuery != "" || parsed.Fragment != "" {
		return "", errors.New("write a URL such as https://hub.example.org, without credentials or a query")
	}
	return parsed.String(), nil
}

// Pattern matches repository names. A "*" stands for any text, slashes included.
type Pattern string

// Match reports whether the whole name fits.
func (p Pattern) Match(name string) bool {
	head, rest, wild := strings.Cut(string(p), "*")
	if !wild {
		return name == head
	}
	name, ok := strings.CutPrefix(name, head)
	for ok {
		if head, rest, wild = strings.Cut(rest, "*"); !wild {
			return strings.HasSuffix(name, head)
		}
		_, name, ok = strings.Cut(name, head)
	}
	return false
}
