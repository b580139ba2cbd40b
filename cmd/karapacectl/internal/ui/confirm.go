package ui

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"karapace.org/karapace/internal/printable"
)

// CanAsk reports whether somebody is at a terminal, and this program may read it.
func CanAsk() bool {
	foreground, err := unix.IoctlGetInt(int(os.Stdin.Fd()), unix.TIOCGPGRP)
	inBackground := err == nil && foreground != 0 && foreground != unix.Getpgrp()
	return term.IsTerminal(int(os.Stdin.Fd())) && term.IsTerminal(int(os.Stderr.Fd())) && !inBackground
}

// Confirm asks a question whose answer is no, unless somebody at a terminal says yes.
func Confirm(ctx context.Context, format string, args ...any) bool {
	if !CanAsk() {
		return false
	}
	fmt.Fprintf(os.Stderr, "%s [y/N] ", printable.String(fmt.Sprintf(format, args...)))

	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n') // The end of the input is a no.
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()

	select {
	case answer := <-answers:
		return answer == "y" || answer == "yes"
	case <-ctx.Done():
		return false
	}
}
