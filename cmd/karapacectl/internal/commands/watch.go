package commands

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dictjson"
)

func watchCommand() *cli.Command {
	return &cli.Command{
		Name: "watch", Usage: "follow all jobs until Ctrl-C", Action: connected(runWatch),
		Category: onDesktop, UsageText: examples("--json"),
		Description: "With --json, each event is one line of JSON.",
	}
}

// eventJSON is one line of watch --json.
type eventJSON struct {
	Event dbusapi.EventKind `json:"event"`
	Time  time.Time         `json:"time"`
	*eventJobJSON
}

type eventJobJSON struct {
	Job     dbusapi.JobID     `json:"job"`
	Kind    string            `json:"kind"`
	Subject string            `json:"subject"`
	State   dbusapi.JobState  `json:"state"`
	Phase   string            `json:"phase"`
	Done    uint64            `json:"done"`
	Total   uint64            `json:"total"`
	Error   dbusapi.ErrorName `json:"error,omitempty"`
	Message string            `json:"message,omitempty"`
	Result  dictjson.Dict     `json:"result,omitempty"`
}

func runWatch(in *invocation) error {
	show := eventLines()
	if in.Bool("json") {
		show = printEventJSON
	} else if !in.Bool("quiet") {
		ui.Note("watching the jobs of %s; Ctrl-C ends", in.daemon.Daemon.Store)
	}
	err := in.daemon.Watch(in.ctx, show)
	if errors.Is(err, dbusapi.ErrDaemonGone) {
		return errors.New("karapaced has stopped; run `karapacectl watch` again to start and follow the next one")
	} else if in.ctx.Err() != nil {
		return &exit.Error{Status: 130}
	}
	return err
}

func printEventJSON(event dbusapi.Event) {
	line := eventJSON{Event: event.Kind, Time: time.Now().UTC().Truncate(time.Millisecond)}
	if job := event.Job; job.ID != "" {
		line.eventJobJSON = &eventJobJSON{job.ID, job.Kind, job.Subject, job.State, job.Phase, job.Done, job.Total, job.Error, job.Message, dictjson.Dict(job.Result)}
	}
	_ = json.NewEncoder(os.Stdout).Encode(line) // A reader that has gone ends the process with SIGPIPE.
}

// eventLines returns a printer that gives each job's progress a line a second, and one for each phase.
func eventLines() func(dbusapi.Event) {
	type printed struct {
		phase string
		at    time.Time
	}
	last := map[dbusapi.JobID]printed{}
	return func(event dbusapi.Event) {
		job, text := event.Job, "started"
		switch event.Kind {
		case dbusapi.EventEnvironmentsChanged:
			return
		case dbusapi.EventProgress:
			if before := last[job.ID]; before.phase == job.Phase && time.Since(before.at) < time.Second {
				return
			}
			last[job.ID] = printed{job.Phase, time.Now()}
			if text = job.Phase + " " + humanize.Bytes(job.Done); job.Total > 0 {
				text += fmt.Sprintf(" of %s (%d%%)", humanize.Bytes(job.Total), job.Done*100/job.Total)
			}
		case dbusapi.EventFinished:
			delete(last, job.ID)
			text = job.Ending()
		}
		ui.Say("%s  %s  %s %s: %s", time.Now().Format(time.TimeOnly), job.ID, job.Kind, job.Subject, text)
	}
}
