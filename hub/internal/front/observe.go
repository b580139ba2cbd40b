package front

import (
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/storage"
)

// record leaves out the query and the headers, which may hold secrets.
func (f *Front) record(w *response, r *Request, took time.Duration, err error) {
	method, ctx := methodLabel(r.Method), r.Context()
	f.metrics.requests.WithLabelValues(r.api.Name, method, strconv.Itoa(w.status)).Inc()
	f.metrics.seconds.WithLabelValues(r.api.Name, method).Observe(took.Seconds())
	f.metrics.bytes.WithLabelValues(r.api.Name, "in").Add(float64(r.body.size))
	f.metrics.bytes.WithLabelValues(r.api.Name, "out").Add(float64(w.size))

	attrs := append(make([]slog.Attr, 0, 16), slog.String("request_id", r.ID),
		slog.String("user", r.Caller.Name), slog.String("address", r.Address()), slog.String("method", clip(r.Method)),
		slog.String("path", clip(r.URL.Path)), slog.Int("status", w.status))
	if id := r.Caller.Via.TokenID; id != "" {
		attrs = append(attrs, slog.String("token", id))
	}
	if r.repo.Name != "" {
		attrs = append(attrs, slog.String("action", string(r.action)), slog.String("repository", clip(r.repo.String())))
	}
	if len(r.changes) > 0 && err == nil {
		attrs = append(attrs, slog.Any("changes", r.changes))
	}
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead
	// A 401 to a request without credentials is only the first step of a login.
	refused := w.status == http.StatusForbidden || w.status == http.StatusUnauthorized && r.credentials != access.Credentials{}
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

// clip keeps a stranger's request from writing more than a name's length to the logs.
func clip(text string) string { return text[:min(len(text), storage.MaxName)] }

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
