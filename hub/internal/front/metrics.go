package front

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/storage"
)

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
