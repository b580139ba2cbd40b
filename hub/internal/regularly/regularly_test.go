package regularly_test

import (
	"context"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"karapace.org/karapace/hub/internal/regularly"
)

func TestATaskOutlivesItsPanicsAndOneThatIsOffNeverRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var runs int
		work := func(context.Context) error {
			runs++
			panic("a bug")
		}

		stop := regularly.Start(t.Context(), slog.New(slog.DiscardHandler),
			regularly.Task{First: time.Minute, Every: time.Hour, Work: work}, regularly.Task{Work: work})
		time.Sleep(2 * time.Hour)
		stop()

		if runs != 2 {
			t.Errorf("%d runs", runs)
		}
	})
}
