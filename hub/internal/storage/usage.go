package storage

import (
	"context"
	"strings"
	"sync"
	"time"
)

// usageLife is how long one count serves. Counting reads every link.
const usageLife = time.Minute

// Usage is how much the hub holds.
type Usage struct {
	// At is when it was counted.
	At    time.Time
	Blobs int
	// ContentBytes is the plain size of all blobs, and StoredBytes what they take in the blob store.
	ContentBytes, StoredBytes int64
	// CacheBytes is the part of StoredBytes that is plain copies of packed blobs.
	CacheBytes int64

	Protocols []ProtocolUsage
	Quotas    []QuotaUse
}

// ProtocolUsage is one protocol's share.
type ProtocolUsage struct {
	Protocol     Protocol
	Repositories int
	// Bytes is the plain size of its blobs, each counted once.
	Bytes int64
}

// QuotaUse is how much of a quota is taken.
type QuotaUse struct {
	Quota Quota
	Used  int64
}

type usageCache struct {
	mu     sync.Mutex
	latest Usage
}

// Usage returns a count that is at most a minute old.
func (s *Store) Usage(ctx context.Context) (Usage, error) {
	s.usage.mu.Lock()
	defer s.usage.mu.Unlock()

	if time.Since(s.usage.latest.At) < usageLife {
		return s.usage.latest, nil
	}

	usage := Usage{At: time.Now()}
	for _, count := range []func(context.Context, *Usage) error{s.countBlobs, s.countProtocols, s.countQuotas} {
		if err := count(ctx, &usage); err != nil {
			return Usage{}, err
		}
	}

	s.usage.latest = usage
	return usage, nil
}

func (s *Store) countBlobs(ctx context.Context, usage *Usage) error {
	var packedBytes, streamBytes int64

	// One statement, so that the figures are of one moment.
	err := s.index.readers.QueryRowContext(ctx, `SELECT
		(SELECT COUNT(*) FROM blobs WHERE present = 1 AND digest NOT LIKE 'packed:%'),
		(`+sumOfSizes+`blobs WHERE present = 1 AND digest NOT LIKE 'packed:%'),
		(`+sumOfSizes+`blobs WHERE present = 1 AND digest LIKE 'packed:%'),
		(`+sumOfSizes+`packs),
		(`+sumOfSizes+`packs WHERE cached > 0)`).
		Scan(&usage.Blobs, &usage.ContentBytes, &streamBytes, &packedBytes, &usage.CacheBytes)

	usage.StoredBytes = usage.ContentBytes - packedBytes + streamBytes + usage.CacheBytes
	return classify(err)
}

func (s *Store) countProtocols(ctx context.Context, usage *Usage) error {
	for _, protocol := range contentProtocols {
		// Environments that were never tagged are in pools, which are no repositories to a reader.
		repositories, err := first[int](ctx, s.index, `SELECT COUNT(*) FROM (SELECT DISTINCT repository FROM entries
			WHERE protocol = $1 AND (protocol <> 'karapace' OR repository NOT LIKE '@%')) AS names`, protocol)
		if err != nil {
			return err
		}

		bytes, err := s.blobBytes(ctx, Quota{Protocol: protocol})
		if err != nil {
			return err
		}
		usage.Protocols = append(usage.Protocols, ProtocolUsage{protocol, repositories, bytes})
	}
	return nil
}

func (s *Store) countQuotas(ctx context.Context, usage *Usage) (err error) {
	for _, quota := range s.options.Quotas {
		accounts := []string{strings.ToLower(quota.Account)}
		if quota.Account == eachAccount {
			accounts, err = collect(ctx, s.index, scanValue[string],
				`SELECT account FROM links WHERE account <> ''
				UNION SELECT account FROM entries WHERE account <> '' AND protocol <> 'hub' ORDER BY account`)
			if err != nil {
				return err
			}
		}

		for _, account := range accounts {
			quota.Account = account
			used, _, err := s.quotaUsed(ctx, quota)
			if err != nil {
				return err
			}
			usage.Quotas = append(usage.Quotas, QuotaUse{quota, used})
		}
	}
	return nil
}
