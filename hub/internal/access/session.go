package access

import (
	"context"
	"crypto/rand"
	"time"

	"karapace.org/karapace/hub/internal/storage"
)

// signIns holds the browsers that are signed in, each under the hash of its
// secret. They are apart from the tokens, so the secret opens no API.
var signIns = storage.Repo{Protocol: "hub", Name: "sign-ins"}

// SignInLife is how long a browser stays signed in.
const SignInLife = 12 * time.Hour

// maxBrowsers is how many can be signed in to one account. One more signs the oldest out.
const maxBrowsers = 100

type signIn struct {
	User      string    `json:"user"`
	ExpiresAt time.Time `json:"expires_at"`
	// Password is a digest of the password's hash, so a new password ends the sign-in.
	Password storage.Digest `json:"password"`
}

func signInName(secret string) string { return storage.SHA256.Sum([]byte(secret)).Hex() }

// SignIn returns the secret for the cookie of a browser that has proved a password.
func (b *Book) SignIn(ctx context.Context, user string) (string, error) {
	account, err := readAccount(ctx, b.store.Reader, user)
	if err != nil {
		return "", err
	}

	secret := rand.Text()
	record := signIn{account.Name, time.Now().Add(SignInLife).UTC(), storage.SHA256.Sum([]byte(account.PasswordHash))}

	// As a Part, GC removes it after the grace period.
	entry := storage.Entry{Name: signInName(secret), Life: storage.Part, Subject: subjectOf(account.Name)}
	entry.Document = storage.Encode(record)

	return secret, b.store.Update(ctx, signIns, func(tx *storage.Tx) error {
		if err := tx.KeepNewest(ctx, signIns, entry.Subject, maxBrowsers-1); err != nil {
			return err
		}
		return tx.Put(ctx, signIns, entry)
	})
}

// SignedIn returns the account behind a cookie's secret, or the zero account if the sign-in has ended.
func (b *Book) SignedIn(ctx context.Context, secret string) (Account, error) {
	record, found, err := storage.Load[signIn](ctx, b.store.Reader, signIns, signInName(secret))
	if !found {
		return Account{}, err
	}

	account, err := readAccount(ctx, b.store.Reader, record.User)
	if err != nil {
		return Account{}, err
	}

	samePassword := record.Password == storage.SHA256.Sum([]byte(account.PasswordHash))
	if !samePassword || time.Now().After(record.ExpiresAt) || account.State() != "active" {
		return Account{}, nil
	}
	return account.Account, nil
}

// SignOut ends a sign-in on every hub that shares the data.
func (b *Book) SignOut(ctx context.Context, secret string) error {
	return b.store.Update(ctx, signIns, func(tx *storage.Tx) error {
		return tx.Delete(ctx, signIns, signInName(secret))
	})
}
