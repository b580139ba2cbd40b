// Package tally counts the bytes that pass through readers and writers, for progress and for limits.
package tally

import "io"

// Counter is a running total, for one goroutine at a time. The zero value starts at nothing and tells nobody.
type Counter struct {
	Bytes int64
	// Report, if set, hears each new total.
	Report func(total int64)
	// Ended is why a counted reader gave no more: its first failure, or else io.EOF.
	Ended error
}

// Add counts bytes that passed some other way.
func (c *Counter) Add(n int64) {
	c.Bytes += n
	if c.Report != nil {
		c.Report(c.Bytes)
	}
}

// Write counts p and keeps nothing, as one side of an io.MultiWriter.
func (c *Counter) Write(p []byte) (int, error) {
	c.Add(int64(len(p)))
	return len(p), nil
}

// Reader returns r with its reads counted.
func (c *Counter) Reader(r io.Reader) io.Reader { return reader{r, c} }

// Failure returns Ended, unless that is a clean end.
func (c *Counter) Failure() error {
	if c.Ended == io.EOF { //nolint:errorlint // Only a bare EOF is a clean end.
		return nil
	}
	return c.Ended
}

type reader struct {
	source  io.Reader
	counter *Counter
}

func (r reader) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	r.counter.Add(int64(n))
	if err != nil && r.counter.Failure() == nil {
		r.counter.Ended = err
	}
	return n, err
}
