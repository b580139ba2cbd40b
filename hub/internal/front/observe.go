package front

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/storage"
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

type metrics struct {
	registry *prometheus.Registry
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
	bytes    *prometheus.CounterVec
}

func newMetrics() *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(registry)
	return &metrics{
		registry: registry,
		requests: with.NewCounterVec(prometheus.CounterOpts{Name: "karapace_hub_requests_total", Help: "Requests answered."}, []string{"api", "method", "status"}),
		seconds:  with.NewHistogramVec(prometheus.HistogramOpts{Name: "karapace_hub_request_seconds", Help: "Time to answer."}, []string{"api", "method"}),
		bytes:    with.NewCounterVec(prometheus.CounterOpts{Name: "karapace_hub_body_bytes_total", Help: "Body bytes moved."}, []string{"api", "direction"}),
	}
}

func (m *metrics) serve(w http.ResponseWriter, r *Request) error {
	if err := r.Authorize(access.Monitor, storage.Repo{}); err != nil {
		return err
	}
	promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{}).ServeHTTP(w, r.Request)
	return nil
}

// Metrics is where other packages register theirs.
func (f *Front) Metrics() prometheus.Registerer { return f.metrics.registry }

// methodLabel keeps clients from making up label values.
func methodLabel(method string) string {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodPatch, http.MethodDelete:
		return method
	}
	return "other"
}

// record leaves out the query and the headers, which may hold secrets.
func (f *Front) record(w *response, r *Request, took time.Duration, err error) {
	method, ctx := methodLabel(r.Method), r.Context()
	f.metrics.requests.WithLabelValues(r.api.Name, method, strconv.Itoa(w.status)).Inc()
	f.metrics.seconds.WithLabelValues(r.api.Name, method).Observe(took.Seconds())
	f.metrics.bytes.WithLabelValues(r.api.Name, "in").Add(float64(r.body.size))
	f.metrics.bytes.WithLabelValues(r.api.Name, "out").Add(float64(w.size))

	attrs := append(make([]slog.Attr, 0, 16), slog.String("request_id", r.ID), slog.String("user", r.Caller.Name), slog.String("address", r.RemoteAddr),
		slog.String("method", r.Method), slog.String("path", r.URL.Path), slog.Int("status", w.status))
	if r.repo.Name != "" {
		attrs = append(attrs, slog.String("action", string(r.action)), slog.String("repository", r.repo.String()))
	}
	if len(r.changes) > 0 && err == nil {
		attrs = append(attrs, slog.Any("changes", r.changes))
	}
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead
	// A 401 to a request without credentials is only the first step of a login.
	refused := w.status == http.StatusForbidden || w.status == http.StatusUnauthorized && credentialsOf(r.Request) != access.Credentials{}
	if !reads || refused || f.options.Audit.reads && r.api.Name != Own.Name {
		f.options.Audit.Record(ctx, "request", attrs...)
	}
	attrs = append(attrs, slog.Int64("bytes_in", r.body.size), slog.Int64("bytes_out", w.size), slog.Float64("seconds", took.Seconds()))
	if span := trace.SpanContextFromContext(ctx); span.IsValid() {
		attrs = append(attrs, slog.String("trace_id", span.TraceID().String()))
	}
	if err != nil {
		attrs = append(attrs, slog.String("error", err.Error()))
	}
	level := slog.LevelInfo
	if w.status >= http.StatusInternalServerError {
		level = slog.LevelError
	}
	f.options.Log.LogAttrs(ctx, level, "request", attrs...)
}

// startSpan returns a copy of the request, in a span if tracing is on.
func (f *Front) startSpan(r *http.Request) (*http.Request, func(*Request, int)) {
	if f.options.Tracer == nil {
		return r.WithContext(r.Context()), func(*Request, int) {}
	}
	ctx := propagation.TraceContext{}.Extract(r.Context(), propagation.HeaderCarrier(r.Header))
	ctx, span := f.options.Tracer.Start(ctx, r.Pattern, trace.WithSpanKind(trace.SpanKindServer))
	return r.WithContext(ctx), func(r *Request, status int) {
		span.SetAttributes(attribute.String("http.request.method", methodLabel(r.Method)), attribute.String("url.path", r.URL.EscapedPath()),
			attribute.Int("http.response.status_code", status), attribute.String("karapace.request_id", r.ID))
		if status >= http.StatusInternalServerError {
			span.SetStatus(codes.Error, http.StatusText(status))
		}
		span.End()
	}
}
