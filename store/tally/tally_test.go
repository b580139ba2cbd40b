package tally_test

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"karapace.org/karapace/store/tally"
)

func TestReadsAndWritesAddUpAndAFailureStays(t *testing.T) {
	var totals []int64
	c := tally.Counter{Report: func(total int64) { totals = append(totals, total) }}

	_, _ = c.Write([]byte("four"))
	if text, err := io.ReadAll(c.Reader(strings.NewReader("six..."))); string(text) != "six..." || err != nil {
		t.Fatal(text, err)
	}
	if !slices.Equal(slices.Compact(totals), []int64{4, 10}) || c.Ended == nil || c.Failure() != nil {
		t.Fatal(totals, c.Ended)
	}

	_, _ = io.ReadAll(c.Reader(iotest.ErrReader(io.ErrClosedPipe)))
	_, _ = io.ReadAll(c.Reader(strings.NewReader("")))
	if !errors.Is(c.Failure(), io.ErrClosedPipe) {
		t.Fatal(c.Ended)
	}
}
