package access

import (
	"context"
	"errors"
	"strings"

	"golang.org/x/crypto/bcrypt"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// ErrDenied is the class of credentials that are wrong or no longer valid.
var ErrDenied = errors.New("the user name, password or token is wrong")

// decoyHash makes an unknown name take as long as a wrong password.
const decoyHash = "$2a$10$......................0000000000000000000000000000000"

// Credentials are a name and a password, or a token as the secret with any name.
type Credentials struct{ Name, Secret string }

// IsToken tells a token from a password.
func (c Credentials) IsToken() bool { return strings.HasPrefix(c.Secret, tokenPrefix) }

// Login returns the account that the credentials prove. mayTry is asked before
// the slow check of a password that was not seen to be right already.
func (b *Book) Login(ctx context.Context, c Credentials, mayTry func() error) (Account, error) {
	var record accountRecord
	var err error
	if c.IsToken() {
		record, err = b.byToken(ctx, c.Secret)
	} else {
		record, err = b.byPassword(ctx, c, mayTry)
	}
	switch {
	case errors.Is(err, store.ErrNotFound):
		return Account{}, ErrDenied
	case err != nil:
		return Account{}, err
	case record.State() != "active":
		return Account{}, store.Errorf(ErrDenied, "the user %s is %s", record.Name, record.State())
	}
	return record.Account, nil
}

func (b *Book) byToken(ctx context.Context, secret string) (accountRecord, error) {
	entry, err := tokenEntry(ctx, b.store.Reader, secret)
	if err != nil {
		return accountRecord{}, err
	}
	token, err := storage.Decode[tokenRecord](entry)
	if err != nil {
		return accountRecord{}, err
	}
	if storage.SHA256.Sum([]byte(secret)) != token.Hash {
		return accountRecord{}, ErrDenied
	}
	record, err := readAccount(ctx, b.store.Reader, token.User)
	if err != nil {
		return record, err
	}
	token.Revoked = token.Revoked || !record.CreatedAt.Equal(token.AccountCreatedAt)
	if token.State() != "active" {
		return record, store.Errorf(ErrDenied, "the token %s is %s", token.ID, token.State())
	}

	record.Via = Via{token.ID, token.Limits}
	return record, nil
}

func (b *Book) byPassword(ctx context.Context, c Credentials, mayTry func() error) (accountRecord, error) {
	if c.Name == "" {
		return accountRecord{}, store.Errorf(ErrDenied,
			"that is no token, since those start with %s; a password needs its user name", tokenPrefix)
	}
	if len(c.Secret) > maxPassword {
		return accountRecord{}, ErrDenied
	}
	record, err := readAccount(ctx, b.store.Reader, c.Name)
	if errors.Is(err, store.ErrNotFound) {
		record.PasswordHash = decoyHash
	} else if err != nil {
		return record, err
	}
	proof := storage.SHA256.Sum([]byte(b.knownKey + c.Secret))
	seen := func() bool { known, _ := b.known.Load(record.PasswordHash); return known == proof }
	if seen() {
		return record, nil
	}
	// One check at a time: a burst with one password pays once, and guesses get one core.
	select {
	case b.hashing <- struct{}{}:
		defer func() { <-b.hashing }()
	case <-ctx.Done():
		return record, ctx.Err()
	}
	if seen() {
		return record, nil
	}
	if err := mayTry(); err != nil {
		return record, err
	}
	if bcrypt.CompareHashAndPassword([]byte(record.PasswordHash), []byte(c.Secret)) != nil || record.Name == "" {
		return record, ErrDenied
	}
	b.known.Store(record.PasswordHash, proof)
	return record, nil
}
