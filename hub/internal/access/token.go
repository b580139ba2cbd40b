package access

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// tokenPrefix starts every token, which reads kpt_ID_SECRET.
const tokenPrefix = "kpt_"

// Token is a secret that stands for an account.
type Token struct {
	ID        string     `json:"id"`
	User      string     `json:"user"`
	Note      string     `json:"note"`
	CreatedAt time.Time  `json:"created_at"`
	ExpiresAt *time.Time `json:"expires_at"`
	Revoked   bool       `json:"revoked"`
	Limits
}

// State is "active", "expired" or "revoked".
func (t Token) State() string { return state(t.Revoked, t.ExpiresAt) }

type tokenRecord struct {
	Token
	// A random secret cannot be guessed, so a fast hash is enough.
	Hash storage.Digest `json:"hash"`
	// AccountCreatedAt ties the token to one life of a name that may be used again.
	AccountCreatedAt time.Time `json:"account_created_at"`
}

// CreateToken completes a token that has a user, and perhaps a note, an expiry and
// limits. It also returns the secret, which is shown only now.
func (b *Book) CreateToken(ctx context.Context, token Token) (Token, string, error) {
	return b.issue(ctx, token, storage.Kept)
}

// CreateSession returns the secret of a short-lived token, which is not listed
// and which GC removes.
func (b *Book) CreateSession(ctx context.Context, user string, life time.Duration) (string, error) {
	_, secret, err := b.issue(ctx, Token{User: user, ExpiresAt: new(time.Now().Add(life).UTC())}, storage.Part)
	return secret, err
}

func (b *Book) issue(ctx context.Context, token Token, life storage.Life) (Token, string, error) {
	account, err := readAccount(ctx, b.store.Reader, token.User)
	if err != nil {
		return Token{}, "", err
	}
	if account.State() != "active" {
		return Token{}, "", store.Errorf(store.ErrInvalid, "the user %s is %s, so a token would not work", account.Name, account.State())
	}
	token.ID, token.User, token.CreatedAt = strings.ToLower(rand.Text()[:12]), account.Name, time.Now().UTC()
	secret := tokenPrefix + token.ID + "_" + rand.Text()
	record := tokenRecord{token, storage.SHA256.Sum([]byte(secret)), account.CreatedAt}
	return token, secret, b.store.Set(ctx, tokens, storage.Entry{Name: token.ID, Life: life, Document: storage.Encode(record)})
}

// Tokens returns the tokens made by CreateToken, oldest first.
func (b *Book) Tokens(ctx context.Context) ([]Token, error) {
	return b.tokensWhere(ctx, func(tokenRecord) bool { return true })
}

// TokensOf is Tokens for one account, without those of an earlier owner of its name.
func (b *Book) TokensOf(ctx context.Context, account Account) ([]Token, error) {
	return b.tokensWhere(ctx, func(record tokenRecord) bool {
		return record.User == account.Name && record.AccountCreatedAt.Equal(account.CreatedAt)
	})
}

func (b *Book) tokensWhere(ctx context.Context, wanted func(tokenRecord) bool) ([]Token, error) {
	entries, err := b.store.List(ctx, tokens, storage.Range{})
	entries = slices.DeleteFunc(entries, func(e storage.Entry) bool { return e.Life != storage.Kept })
	records, err := decodeAll[tokenRecord](entries, err)
	if err != nil {
		return nil, err
	}

	found := []Token{}
	for _, record := range records {
		if wanted(record) {
			found = append(found, record.Token)
		}
	}

	slices.SortFunc(found, func(a, b Token) int { return a.CreatedAt.Compare(b.CreatedAt) })
	return found, nil
}

// ChangeToken edits a token, named by its id or by the whole secret.
func (b *Book) ChangeToken(ctx context.Context, id string, edit func(*Token)) (Token, error) {
	var record tokenRecord
	err := b.store.Update(ctx, tokens, func(tx *storage.Tx) (err error) {
		if record, err = readToken(ctx, tx.Reader, id); err != nil {
			return err
		}
		edit(&record.Token)
		return tx.Put(ctx, tokens, storage.Entry{Name: record.ID, Document: storage.Encode(record)})
	})
	return record.Token, err
}

func readToken(ctx context.Context, r storage.Reader, idOrSecret string) (tokenRecord, error) {
	id, _, _ := strings.Cut(strings.TrimPrefix(idOrSecret, tokenPrefix), "_")
	entry, err := r.Get(ctx, tokens, id)
	if errors.Is(err, store.ErrNotFound) {
		err = store.Errorf(store.ErrNotFound, "there is no token %.12q; see karapace-hub token list", id)
	}
	if err != nil {
		return tokenRecord{}, err
	}
	return storage.Decode[tokenRecord](entry)
}
