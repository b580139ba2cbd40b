package ui

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"sync"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
)

const (
	// stepHeading begins the first line of each step.
	stepHeading = "==> "
	// maxHeldLines is how much of a failed step --quiet shows.
	maxHeldLines = 200
	// maxLogLine is the length at which a line without an end is shown anyway.
	maxLogLine = 16 << 10
	// brokenOffWait is how long the output of a cancelled job may take to end.
	brokenOffWait = 2 * time.Second
)

// BuildLog shows what a build prints on standard error, with a progress bar while bytes move.
type BuildLog struct {
	source *os.File
	quiet  bool
	ended  chan struct{}

	mu sync.Mutex
	// bar is open only between two lines.
	bar *display
	// held are the latest lines of the current step, which --quiet shows only after a failure.
	held []string
}

// NewBuildLog starts to read source.
func NewBuildLog(source *os.File, quiet bool) *BuildLog {
	log := &BuildLog{source: source, quiet: quiet, ended: make(chan struct{})}

	go func() {
		defer close(log.ended)
		lines := bufio.NewScanner(source)
		lines.Split(splitLogLines)
		for lines.Scan() {
			log.add(plainLine(lines.Text()))
		}
	}()
	return log
}

func splitLogLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if len(data) >= maxLogLine && !bytes.Contains(data[:maxLogLine], []byte("\n")) {
		return maxLogLine, data[:maxLogLine], nil
	}
	return bufio.ScanLines(data, atEOF)
}

var colourCodes = regexp.MustCompile("\x1b\\[[0-9;]*[mK]")

// plainLine keeps a step from steering the terminal. Of a line that redraws itself it takes the last state.
func plainLine(line string) string {
	line = strings.TrimRight(line, "\r")
	line = line[strings.LastIndexByte(line, '\r')+1:]

	cells := strings.Split(colourCodes.ReplaceAllString(line, ""), "\t")
	for i, cell := range cells {
		cells[i] = printable.String(cell)
	}
	return strings.Join(cells, "\t")
}

func (l *BuildLog) add(line string) {
	l.mu.Lock()
	defer l.mu.Unlock()

	if !l.quiet {
		l.closeBar()
		fmt.Fprintln(os.Stderr, line)
		return
	}

	if strings.HasPrefix(line, stepHeading) {
		l.held = nil
	}
	l.held = append(l.held, line)
	l.held = l.held[max(0, len(l.held)-maxHeldLines):]
}

// Progress passes over the phases that count no bytes, since the lines tell of those.
func (l *BuildLog) Progress(p dbusapi.Progress) {
	l.mu.Lock()
	defer l.mu.Unlock()

	if p.Done == 0 {
		l.closeBar()
		return
	}
	if l.bar == nil {
		l.bar = newDisplay(l.quiet)
	}
	l.bar.update(p)
}

func (l *BuildLog) closeBar() {
	if l.bar != nil {
		l.bar.close()
		l.bar = nil
	}
}

// Finish waits for the last lines of a job that has ended.
func (l *BuildLog) Finish(failure error) {
	brokenOff := errors.Is(failure, dbusapi.Cancelled) || errors.Is(failure, dbusapi.ErrDaemonGone)
	if brokenOff {
		_ = l.source.SetReadDeadline(time.Now().Add(brokenOffWait)) // A pipe takes one.
	}
	<-l.ended
	l.closeBar()

	if failure != nil && !brokenOff {
		for _, line := range l.held {
			fmt.Fprintln(os.Stderr, line)
		}
	}
}
