package access

import (
	"errors"
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

func TestAnAccountLeavesOnlySoManyRecords(t *testing.T) {
	ctx := t.Context()
	data, err := storage.Open(ctx, storage.Options{Dir: rig.TempDir(t)})
	rig.Check(t, err)
	defer data.Close()

	book := NewBook(data)
	_, err = book.Create(ctx, Account{Name: "lead"}, "a password")
	rig.Check(t, err)
	count := func(repo storage.Repo) int {
		entries, err := data.List(ctx, repo, storage.Range{})
		rig.Check(t, err)
		return len(entries)
	}

	for range maxEndedTokens + 5 {
		_, _, err := book.CreateOwnToken(ctx, Token{User: "lead", Revoked: true})
		rig.Check(t, err)
	}
	rig.Equal(t, count(tokens), maxEndedTokens+1)

	for range maxBrowsers + 5 {
		_, err := book.SignIn(ctx, "lead")
		rig.Check(t, err)
	}
	rig.Equal(t, count(signIns), maxBrowsers)

	sessions := make([]string, maxSessions+1)
	for i := range sessions {
		sessions[i], err = book.CreateSession(ctx, "lead", time.Hour)
		rig.Check(t, err)
	}
	_, err = book.Login(ctx, Credentials{Secret: sessions[0]}, nil)
	rig.Equal(t, errors.Is(err, ErrDenied), true)
	_, err = book.Login(ctx, Credentials{Secret: sessions[1]}, nil)
	rig.Check(t, err)
}
