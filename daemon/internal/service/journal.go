package service

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"strings"

	"github.com/coreos/go-systemd/v22/journal"
)

// LogToJournal sends the log to the journal as fields, if standard error leads there anyway.
func LogToJournal() {
	if connected, _ := journal.StderrIsJournalStream(); connected && journal.Enabled() {
		slog.SetDefault(slog.New(journalHandler{"KARAPACE_", map[string]string{"SYSLOG_IDENTIFIER": "karapaced"}}))
	}
}

// journalHandler turns the attribute "job" into the field KARAPACE_JOB.
type journalHandler struct {
	prefix string
	fields map[string]string
}

func (journalHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo
}

func (h journalHandler) WithGroup(name string) slog.Handler {
	return journalHandler{h.prefix + fieldName(name) + "_", h.fields}
}

func (h journalHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.fields = maps.Clone(h.fields)
	for _, attr := range attrs {
		h.add(attr)
	}
	return h
}

func (h journalHandler) add(attr slog.Attr) {
	if value := attr.Value.Resolve().String(); value != "" {
		h.fields[h.prefix+fieldName(attr.Key)] = value
	}
}

func (h journalHandler) Handle(_ context.Context, record slog.Record) error {
	h.fields = maps.Clone(h.fields)
	message := record.Message
	for attr := range record.Attrs {
		h.add(attr)
		// journalctl shows only the message, and a warning without its cause is of no use.
		if cause, ok := attr.Value.Any().(error); ok {
			message += ": " + cause.Error()
		}
	}
	priority := journal.PriInfo
	if record.Level >= slog.LevelError {
		priority = journal.PriErr
	} else if record.Level >= slog.LevelWarn {
		priority = journal.PriWarning
	}
	err := journal.Send(message, priority, h.fields)
	if err != nil {
		fmt.Fprintln(os.Stderr, message)
	}
	return err
}

func fieldName(key string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			return r
		}
		return '_'
	}, strings.ToUpper(key))
}
