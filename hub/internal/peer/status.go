package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
)

var statuses = storage.Repo{Protocol: "hub", Name: "peers"}

// role is what the other side is to this hub.
type role string

const (
	rolePrimary  role = "primary"
	roleReplica  role = "replica"
	roleRegistry role = "registry"
)

// link is one relation with another server. A replica's has no account.
type link struct {
	Peer    string `json:"peer"`
	Role    role   `json:"role"`
	Account string `json:"account"`
}

func (l link) name() string { return fmt.Sprint(l.Role, " ", l.Peer, " ", l.Account) }

func linkOf(origin *upstream.Origin) link {
	if origin.Mirror {
		return link{origin.Host, roleRegistry, origin.Account}
	}
	return link{origin.Host, rolePrimary, origin.Account}
}

// Status is how syncs over one link have gone.
type Status struct {
	link
	// LastSync is the last one that succeeded, and Failing says that a later one did not.
	LastSync    *time.Time `json:"last_sync"`
	Failing     bool       `json:"failing"`
	LastError   string     `json:"last_error"`
	LastErrorAt *time.Time `json:"last_error_at"`
}

func readStatus(ctx context.Context, r storage.Reader, l link) (Status, error) {
	entry, err := r.Get(ctx, statuses, l.name())
	if errors.Is(err, store.ErrNotFound) {
		return Status{link: l}, nil
	}
	if err != nil {
		return Status{}, err
	}
	return storage.Decode[Status](entry)
}

func (s *Server) record(ctx context.Context, l link, failure error) {
	err := s.Store.Update(ctx, statuses, func(tx *storage.Tx) error {
		status, err := readStatus(ctx, tx.Reader, l)
		if err != nil {
			return err
		}
		now := new(time.Now().UTC())
		if status.Failing = failure != nil; status.Failing {
			status.LastError, status.LastErrorAt = failure.Error(), now
		} else {
			status.LastSync = now
		}
		return tx.Put(ctx, statuses, storage.Entry{Name: l.name(), Document: storage.Encode(status)})
	})
	if err != nil && ctx.Err() == nil {
		s.Log.Error("cannot record a peer's status", "peer", l.Peer, "error", err)
	}
}

// Statuses returns one Status for each origin and each registered peer.
func (s *Server) Statuses(ctx context.Context) ([]Status, error) {
	var links []link
	for _, origin := range s.List {
		links = append(links, linkOf(origin))
	}
	accounts, err := s.Book.Accounts(ctx)
	for _, account := range accounts {
		if hostname, ok := account.Peer(); ok && !account.Revoked {
			links = append(links, link{Peer: hostname, Role: roleReplica})
		}
	}
	all := make([]Status, len(links))
	for i := 0; i < len(links) && err == nil; i++ {
		all[i], err = readStatus(ctx, s.Store.Reader, links[i])
	}
	return all, err
}

// SyncAll syncs with every origin once.
func (s *Server) SyncAll(ctx context.Context) (err error) {
	for _, origin := range s.List {
		err = errors.Join(err, s.sync(ctx, origin))
	}
	return err
}

func (s *Server) sync(ctx context.Context, origin *upstream.Origin) (err error) {
	if !origin.Mirror {
		err = s.Environments.Sync(ctx, origin)
	}
	// A Keppel has no environments. It, and a registry, must at least be there.
	if origin.Mirror || upstream.StatusOf(err) == http.StatusNotFound {
		_, err = origin.Fetch(ctx, upstream.Request{Path: "/v2/"}, 1<<20)
		if origin.Name == "" && upstream.StatusOf(err) == http.StatusUnauthorized {
			err = nil
		}
	}
	err = cmp.Or(err, s.Images.Sync(ctx, origin))
	s.record(ctx, linkOf(origin), err)
	if err != nil {
		// The cause is the other side's, so its class must not choose our exit status.
		return fmt.Errorf("syncing the account %s with %s: %s", origin.Account, origin.Host, err.Error())
	}
	return nil
}

// Run syncs with each origin at once and then at the interval, until ctx ends.
func (s *Server) Run(ctx context.Context) {
	var loops sync.WaitGroup
	defer loops.Wait()
	for _, origin := range s.List {
		loops.Go(func() {
			for s.interval > 0 && ctx.Err() == nil {
				if err := s.sync(ctx, origin); err != nil && ctx.Err() == nil {
					s.Log.Warn("sync failed", "error", err)
				}
				select {
				case <-ctx.Done():
				case <-time.After(s.interval):
				}
			}
		})
	}
}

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
