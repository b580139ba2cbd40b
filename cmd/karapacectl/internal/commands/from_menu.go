package commands

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/internal/notify"
)

// startTime is how long after its start a program's failure counts as a failure to start.
const startTime = 10 * time.Second

// forMenus gives enter the flag --from-menu. A menu entry has no terminal, or one that closes at once.
func forMenus(enter *cli.Command) *cli.Command {
	enter.Flags = append(enter.Flags,
		&cli.BoolFlag{Name: "from-menu", Usage: "show a failure to start as a notification, as a launcher needs"})
	enter.Action = withMenuFailures(enter.Action)
	return enter
}

func withMenuFailures(enter cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		began := time.Now()
		err := enter(c)
		if err == nil || !c.Bool("from-menu") || c.Err() != nil {
			return err
		}

		env, command, reason := c.Args().First(), c.Args().Tail(), err.Error()
		program := "A terminal"
		if len(command) > 0 {
			program = filepath.Base(command[0])
		}

		// A status without a message is the program's own. A shell's is only that of its last command.
		if own, ok := errors.AsType[*exit.Error](err); ok && own.Message == "" {
			if len(command) == 0 || time.Since(began) > startTime {
				return err
			}
			reason = fmt.Sprintf("It ended with status %d. In a terminal, this shows why: karapacectl enter %s -- %s",
				own.Status, env, strings.Join(command, " "))
		}

		notify.Tell(notify.Failure(fmt.Sprintf("%s did not start in %s", program, env), reason))
		return err
	}
}
