package commands

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/connect"
	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/cmdline"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/internal/spelling"
)

//go:embed completion
var completionScripts embed.FS

func completionCommand() *cli.Command {
	return &cli.Command{
		Name: "completion", ArgsUsage: "SHELL", Usage: "print the completion script for bash, zsh or fish",
		Category: upkeep, UsageText: examples("bash"),
		Description: "The packages and `make install` put these in place.", Action: local(runCompletion),
	}
}

func runCompletion(in *invocation) error {
	script, err := completionScripts.ReadFile("completion/" + strings.ToLower(in.arg(0)))
	if err != nil {
		return exit.Usage("there is no completion for %q; choose bash, zsh or fish", in.arg(0))
	}
	_, err = os.Stdout.Write(script)
	return err
}

const (
	// completeCommand is what the scripts run, with the words up to the cursor. It prints
	// a candidate a line, with a tab before its description.
	completeCommand = "__complete"
	// anyFile is the candidate that has the shell offer files too.
	anyFile = ":files"
)

type candidate struct{ word, description string }

// plainWord keeps out names that a shell would take for more than text.
var plainWord = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[\pL\pN_@.+:=/-]+$`) })

// partialLine is a command line up to the word that is being completed.
type partialLine struct {
	command  *cli.Command
	path     []string
	operands []string
	values   map[string]string
	// pending is a flag that still lacks its value.
	pending    string
	pastDashes bool
}

// complete goes by the command definitions, so a new command or flag needs nothing here.
func complete(ctx context.Context, app *cli.App, words []string) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	line := partialLine{command: &cli.Command{Subcommands: app.Commands, Flags: app.Flags}, values: map[string]string{"store": os.Getenv("KARAPACE_STORE")}}
	word := ""
	if len(words) > 0 {
		words, word = words[:len(words)-1], words[len(words)-1]
	}
	for _, earlier := range words {
		line.take(earlier)
	}
	var prefix string
	if flag, _, joined := strings.Cut(word, "="); joined && strings.HasPrefix(flag, "--") && !line.pastDashes {
		line.pending, prefix = flag[2:], flag+"="
	}
	for _, c := range line.candidates(ctx, word) {
		if c.word == anyFile {
			fmt.Println(anyFile)
		} else if strings.HasPrefix(prefix+c.word, word) && plainWord().MatchString(c.word) {
			fmt.Printf("%s%s\t%s\n", prefix, c.word, printable.String(c.description))
		}
	}
}

func (l *partialLine) take(word string) {
	switch i := slices.IndexFunc(l.command.Subcommands, func(c *cli.Command) bool { return c.HasName(word) }); {
	case l.pending != "":
		l.values[l.pending], l.pending = word, ""
	case l.pastDashes:
		l.operands = append(l.operands, word)
	case word == "--":
		l.pastDashes = true
	case len(word) > 1 && word[0] == '-':
		name, value, joined := strings.Cut(strings.TrimLeft(word, "-"), "=")
		if l.values[name] = value; !joined && cmdline.TakesValue(l.command.Flags, l.command.Subcommands, name) {
			l.pending = name
		}
	case i >= 0:
		l.command, l.path = l.command.Subcommands[i], append(l.path, l.command.Subcommands[i].Name)
	case word != "help" || len(l.path) > 0:
		l.operands = append(l.operands, word)
	}
}

func (l *partialLine) candidates(ctx context.Context, word string) (found []candidate) {
	if l.pending != "" || strings.HasPrefix(word, "-") && !l.pastDashes {
		for _, flag := range append(slices.Clone(l.command.Flags), cli.HelpFlag) {
			described, ok := flag.(cli.DocGenerationFlag)
			if visible, can := flag.(cli.VisibleFlag); !ok || can && !visible.IsVisible() {
				continue
			}
			if l.pending == "" {
				found = append(found, candidate{"--" + flag.Names()[0], strings.ReplaceAll(described.GetUsage(), "`", "")})
			} else if parts := strings.Split(described.GetUsage(), "`"); len(parts) > 2 && slices.Contains(flag.Names(), l.pending) {
				return l.valuesOf(ctx, parts[1])
			}
		}
		return found
	}
	for _, command := range l.command.VisibleCommands() {
		found = append(found, candidate{command.Name, command.Usage})
	}
	placeholders := strings.Fields(strings.NewReplacer("[", "", "]", "", "--", "").Replace(l.command.ArgsUsage))
	if len(l.operands) < len(placeholders) {
		return l.valuesOf(ctx, placeholders[len(l.operands)])
	} else if strings.Contains(l.command.ArgsUsage, "...") {
		return l.valuesOf(ctx, placeholders[len(placeholders)-1])
	}
	return found
}

// valuesOf offers what a placeholder of the usage text stands for.
func (l *partialLine) valuesOf(ctx context.Context, placeholder string) (found []candidate) {
	placeholder = strings.TrimSuffix(placeholder, "...")
	if placeholder == "NAME" && slices.Contains([]string{"remote remove", "remote default"}, strings.Join(l.path, " ")) {
		return l.ask(ctx, remoteCandidates)
	}
	switch placeholder {
	case "ENV", "REF":
		return l.ask(ctx, environmentCandidates)
	case "REMOTE":
		return append(l.ask(ctx, remoteCandidates), candidate{word: anyFile})
	case "JOB":
		return l.ask(ctx, jobCandidates)
	case "SNAPSHOT":
		return l.ask(ctx, l.snapshotCandidates)
	case "SHELL":
		return []candidate{{word: "bash"}, {word: "fish"}, {word: "zsh"}}
	case "SOURCE", "DEST", "FILE", "DIR", "PATH", "URL":
		return []candidate{{word: anyFile}}
	}
	return nil
}

// ask offers nothing after a failure: a prompt is no place for an error.
func (l *partialLine) ask(ctx context.Context, list func(context.Context, *dbusapi.Client) []candidate) []candidate {
	_, system := l.values["system"]
	// A half-typed or unexpanded path must not become a new store.
	if _, err := os.Stat(l.values["store"]); err != nil && l.values["store"] != "" {
		return nil
	}
	daemon, err := connect.Daemon(ctx, system, l.values["store"])
	if err != nil {
		return nil
	}
	defer daemon.Close()
	return list(ctx, daemon)
}

func environmentCandidates(ctx context.Context, daemon *dbusapi.Client) (found []candidate) {
	envs, _ := daemon.List(ctx)
	for _, env := range envs {
		for _, name := range append(env.Aliases, env.Label()) {
			found = append(found, candidate{name, fmt.Sprintf("%s, %s", env.ShortID, env.State)})
		}
	}
	return found
}

func remoteCandidates(ctx context.Context, daemon *dbusapi.Client) (found []candidate) {
	remotes, _ := daemon.ListRemotes(ctx)
	for _, remote := range remotes {
		found = append(found, candidate{remote.Name, remote.URL})
	}
	return found
}

func jobCandidates(ctx context.Context, daemon *dbusapi.Client) (found []candidate) {
	jobs, _ := daemon.Jobs(ctx)
	for _, job := range jobs {
		if job.State == dbusapi.JobRunning {
			found = append(found, candidate{string(job.ID), job.Kind + " " + job.Subject})
		}
	}
	return found
}

func (l *partialLine) snapshotCandidates(ctx context.Context, daemon *dbusapi.Client) (found []candidate) {
	if len(l.operands) == 0 {
		return nil
	}
	details, _ := daemon.Inspect(ctx, l.operands[0])
	for _, snapshot := range details.Snapshots {
		found = append(found, candidate{fmt.Sprintf("%.12s", snapshot), "snapshot of " + details.Label()})
	}
	return found
}

// withSuggestion adds to a NotFound the environment or the remote that the user probably meant.
func withSuggestion(in *invocation, err error) error {
	if !errors.Is(err, dbusapi.NotFound) {
		return err
	}

	for _, typed := range append(in.Args().Slice(), in.String("remote")) {
		var known []candidate
		switch {
		case strings.Contains(err.Error(), fmt.Sprintf("no environment %q", typed)):
			known = environmentCandidates(in.ctx, in.daemon)
		case strings.Contains(err.Error(), fmt.Sprintf("no remote called %q", typed)):
			known = remoteCandidates(in.ctx, in.daemon)
		}

		var names []string
		for _, c := range known {
			names = append(names, c.word)
		}
		if meant := spelling.Suggest(typed, names); meant != "" && !slices.Contains(names, typed) {
			return fmt.Errorf("%w. Did you mean %s?", err, meant)
		}
	}
	return err
}
