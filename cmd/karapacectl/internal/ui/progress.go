package ui

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
)

// Await shows a job's progress until it ends. The end of ctx cancels the job, and still waits for its end.
func Await[R any](ctx context.Context, daemon *dbusapi.Client, job *dbusapi.Job[R], quiet bool) (R, error) {
	display := newDisplay(quiet)
	defer display.close()
	return AwaitWith(ctx, daemon, job, display.update)
}

// AwaitWith is Await for a command that shows the progress in its own way.
func AwaitWith[R any](
	ctx context.Context, daemon *dbusapi.Client, job *dbusapi.Job[R], update func(dbusapi.Progress),
) (R, error) {
	result, err := job.Wait(ctx, update)
	if errors.Is(err, context.Canceled) {
		ctx = context.WithoutCancel(ctx)
		_ = daemon.Cancel(ctx, job.ID) // If this fails the daemon is gone or the job is over, and Wait says which.
		result, err = job.Wait(ctx, update)
	}
	return result, err
}

// lineInterval spaces the plain lines, which end up in logs.
const lineInterval = 2 * time.Second

// display shows one job's progress on standard error: a bar on a terminal, plain lines elsewhere.
type display struct {
	quiet bool
	bars  *mpb.Progress // nil for plain lines
	bar   *mpb.Bar
	shown time.Time

	mu      sync.Mutex
	now     dbusapi.Progress
	history []sample // of the last few seconds of this phase
}

type sample struct {
	at   time.Time
	done uint64
}

func newDisplay(quiet bool) *display {
	d := &display{quiet: quiet}
	if !quiet && term.IsTerminal(int(os.Stderr.Fd())) && os.Getenv("TERM") != "dumb" {
		d.bars = mpb.New(mpb.WithOutput(os.Stderr), mpb.WithRefreshRate(100*time.Millisecond))
	}
	return d
}

func (d *display) update(p dbusapi.Progress) {
	if d.quiet {
		return
	}
	d.mu.Lock()
	newPhase := p.Phase != d.now.Phase
	if d.now = p; newPhase {
		d.history = nil
	}
	for d.history = append(d.history, sample{time.Now(), p.Done}); len(d.history) > 2 && time.Since(d.history[0].at) > 5*time.Second; {
		d.history = d.history[1:]
	}
	d.mu.Unlock()

	if d.bars == nil {
		if newPhase || time.Since(d.shown) >= lineInterval {
			d.shown = time.Now()
			fmt.Fprintf(os.Stderr, "%s: %s\n", printable.String(p.Phase), d.figures())
		}
		return
	}
	if newPhase {
		d.dropBar()
		d.bar = d.bars.AddBar(0, mpb.PrependDecorators(decor.Name(printable.String(p.Phase))),
			mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return d.figures() }, decor.WC{W: 48, C: decor.DindentRight})))
	}
	d.bar.SetTotal(int64(p.Total), false)
	if p.Total > 0 {
		d.bar.SetCurrent(int64(p.Done))
	}
}

// figures gives the amount, the rate and the time left, as far as they are known.
func (d *display) figures() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	p, text := d.now, humanize.Bytes(d.now.Done)
	if p.Total > 0 {
		text = fmt.Sprintf("%d%%, %s of %s", p.Done*100/p.Total, text, humanize.Bytes(p.Total))
	} else if p.Done == 0 {
		return "started"
	}
	if first := d.history[0]; p.Done > first.done {
		rate := float64(p.Done-first.done) / time.Since(first.at).Seconds()
		if text += ", " + humanize.Bytes(uint64(rate)) + "/s"; p.Total > p.Done {
			text += fmt.Sprintf(", %v left", time.Duration(float64(p.Total-p.Done)/rate+0.999)*time.Second)
		}
	}
	return text
}

func (d *display) dropBar() {
	if d.bar != nil {
		d.bar.Abort(true)
	}
}

func (d *display) close() {
	if d.bars != nil {
		d.dropBar()
		d.bars.Wait()
	}
}
