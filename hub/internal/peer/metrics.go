package peer

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"karapace.org/karapace/hub/internal/upstream"
)

func gauge(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("karapace_hub_peer_"+name, help, []string{"peer", "role", "account"}, nil)
}

var (
	lastSyncGauge  = gauge("last_sync_timestamp_seconds", "When a sync last succeeded, or 0.")
	lastErrorGauge = gauge("last_error_timestamp_seconds", "When a sync last failed, or 0.")
	failingGauge   = gauge("failing", "1 if the last sync failed.")
)

// statusCollector reads the index, so every hub on the same data reports the same.
type statusCollector struct{ server *Server }

func (statusCollector) Describe(out chan<- *prometheus.Desc) {
	out <- lastSyncGauge
	out <- lastErrorGauge
	out <- failingGauge
}

func (c statusCollector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), upstream.Brief)
	defer cancel()
	all, err := c.server.Statuses(ctx)
	if err != nil {
		out <- prometheus.NewInvalidMetric(failingGauge, err)
		return
	}
	for _, status := range all {
		values := map[*prometheus.Desc]float64{lastSyncGauge: seconds(status.LastSync), lastErrorGauge: seconds(status.LastErrorAt), failingGauge: 0}
		if status.Failing {
			values[failingGauge] = 1
		}
		for gauge, value := range values {
			out <- prometheus.MustNewConstMetric(gauge, prometheus.GaugeValue, value, status.Peer, string(status.Role), status.Account)
		}
	}
}

func seconds(t *time.Time) float64 {
	if t == nil {
		return 0
	}
	return float64(t.Unix())
}
