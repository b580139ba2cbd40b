package front

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"time"
)

// Audit is the record of who changed what and who was refused: one JSON object a line.
type Audit struct {
	file    *os.File
	handler slog.Handler
	log     *slog.Logger
	reads   bool
}

// OpenAudit appends to a file. With reads it records those too. A record that
// cannot be written goes to log.
func OpenAudit(path string, reads bool, log *slog.Logger) (*Audit, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot open the audit log: %w", err)
	}
	return &Audit{file, slog.NewJSONHandler(file, nil), log, reads}, nil
}

// Record adds an event.
func (a *Audit) Record(ctx context.Context, event string, attrs ...slog.Attr) {
	record := slog.NewRecord(time.Now(), slog.LevelInfo, event, 0)
	record.AddAttrs(attrs...)
	if err := a.handler.Handle(ctx, record); err != nil {
		a.log.LogAttrs(ctx, slog.LevelError, "cannot write the audit log", slog.Any("error", err), slog.GroupAttrs(event, attrs...))
	}
}

// Close closes the file.
func (a *Audit) Close() error { return a.file.Close() }
