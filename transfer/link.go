package transfer

import (
	"cmp"
	"context"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"karapace.org/karapace/store/panics"
)

const (
	defaultStallTimeout = 45 * time.Second
	// maxStep bounds one read or write, so that a slow link still shows progress.
	maxStep = 256 << 10
	// suspendCheckBytes pass within wakeGrace even on a link of 1 kB a second.
	suspendCheckBytes = 128 << 10
)

// Link is the way from one job to its remote. It counts the bytes on the wire,
// holds them to a rate, and closes the connections when the job ends.
type Link struct {
	ctx     context.Context
	limiter *rate.Limiter
	stall   time.Duration
	bytes   atomic.Int64
	closers sync.WaitGroup
}

// NewLink returns a link whose connections close when ctx ends.
func NewLink(ctx context.Context, limits Limits) *Link {
	suspends.justWoke()

	link := &Link{ctx: ctx, stall: cmp.Or(limits.StallTimeout, defaultStallTimeout)}
	if bytesPerSecond := limits.BytesPerSecond; bytesPerSecond > 0 {
		link.limiter = rate.NewLimiter(rate.Limit(bytesPerSecond), int(min(max(bytesPerSecond/10, 1), maxStep)))
	}
	return link
}

// StallTimeout is how long a connection may move nothing before it is given up.
func (l *Link) StallTimeout() time.Duration { return l.stall }

// OnClose has release run when the transfer is over.
func (l *Link) OnClose(release func()) {
	l.closers.Add(1)
	context.AfterFunc(l.ctx, func() {
		panics.Go(func() {
			defer l.closers.Done()
			release()
		})
	})
}

func (l *Link) step(p []byte) []byte {
	if l.limiter != nil {
		return p[:min(len(p), l.limiter.Burst())]
	}
	return p[:min(len(p), maxStep)]
}

func (l *Link) account(n int, err error) error {
	// Looking at the clocks now and then is what lets a later failure be traced to a suspend.
	after := l.bytes.Add(int64(n))
	before := after - int64(n)
	if after/suspendCheckBytes != before/suspendCheckBytes {
		suspends.justWoke()
	}

	if err == nil && l.limiter != nil {
		select {
		case <-time.After(l.limiter.ReserveN(time.Now(), n).Delay()):
		case <-l.ctx.Done():
		}
	}
	return cmp.Or(err, l.ctx.Err())
}

// Reader passes r's bytes over the link.
func (l *Link) Reader(r io.Reader) io.Reader { return linkReader{l, r} }

// Writer passes bytes over the link to w.
func (l *Link) Writer(w io.Writer) io.Writer { return linkWriter{l, w} }

type linkReader struct {
	link *Link
	r    io.Reader
}

func (r linkReader) Read(p []byte) (int, error) {
	// An error that comes with data is lost in io.ReadFull, so it has to come alone too.
	if err := r.link.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := r.r.Read(r.link.step(p))
	return n, r.link.account(n, err)
}

type linkWriter struct {
	link *Link
	w    io.Writer
}

func (w linkWriter) Write(p []byte) (done int, err error) {
	for done < len(p) && err == nil {
		var n int
		n, err = w.w.Write(w.link.step(p[done:]))
		done += n
		err = w.link.account(n, err)
	}
	return done, err
}
