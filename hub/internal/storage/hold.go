package storage

import (
	"context"
	"crypto/rand"
	"time"

	"karapace.org/karapace/store/panics"
)

// holdLife is how long the hold of a backup that was killed keeps GC from freeing space.
const holdLife = time.Minute

// holdBlobs keeps every hub from removing any blob until release is called.
func (s *Store) holdBlobs(ctx context.Context) (release func(), err error) {
	id := rand.Text()
	renew := func() error {
		_, err := s.index.exec(ctx, `INSERT INTO holds VALUES ($1, $2)
			ON CONFLICT (id) DO UPDATE SET expires = excluded.expires`, id, time.Now().Add(holdLife).UnixMicro())
		return err
	}
	if err := renew(); err != nil {
		return nil, err
	}

	done := make(chan struct{})
	var renewing panics.Group
	renewing.Go(func() error {
		for {
			select {
			case <-done:
				return nil
			case <-time.After(holdLife / 4):
				// If the hold lapses and a blob goes, the copy fails and says so.
				_ = renew()
			}
		}
	})

	return func() {
		close(done)
		_ = renewing.Wait()
		_, _ = s.index.exec(context.WithoutCancel(ctx),
			`DELETE FROM holds WHERE id = $1 OR expires < $2`, id, time.Now().UnixMicro())
	}, nil
}

func isHeld(ctx context.Context, q querier) (bool, error) {
	return exists(ctx, q, `holds WHERE expires > $1`, time.Now().UnixMicro())
}
