package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// tokenPrefix starts every token, which reads kpt_ID_SECRET.
const tokenPrefix = "kpt_"

// The limits on what one account can make the hub remember.
const (
	maxActiveTokens = 100
	maxEndedTokens  = 100
	maxSessions     = 1000
)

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

// CreateToken is for the operator. It completes a token that has a user, and perhaps a
// note, an expiry and limits. It also returns the secret, which is shown only now.
func (b *Book) CreateToken(ctx context.Context, token Token) (Token, string, error) {
	return b.issue(ctx, token, storage.Entry{}, func(*storage.Tx, Account) error { return nil })
}

// CreateOwnToken is CreateToken for the user themselves, within the limits on their number. A request
// that may be repeated brings an id of its own from TokenID, and its repeat gives store.ErrExists.
func (b *Book) CreateOwnToken(ctx context.Context, token Token) (Token, string, error) {
	return b.issue(ctx, token, storage.Entry{}, func(tx *storage.Tx, account Account) error {
		owned, err := tokensWhere(ctx, tx.Reader, account.owns)
		if err != nil {
			return err
		}

		if _, err := tokenEntry(ctx, tx.Reader, token.ID); !errors.Is(err, store.ErrNotFound) {
			return cmp.Or(err, store.Errorf(store.ErrExists, "the token %s was made already", token.ID))
		}

		active, ended := SplitByState(owned)
		if len(active) >= maxActiveTokens {
			return store.Errorf(store.ErrInvalid,
				"you are at the limit of %d tokens; revoke some on the hub's page /ui/account", maxActiveTokens)
		}
		for _, old := range ended[:max(len(ended)-maxEndedTokens, 0)] {
			if err := tx.Delete(ctx, tokens, old.ID); err != nil {
				return err
			}
		}
		return nil
	})
}

// CreateSession returns the secret of a short-lived token, which is not listed and which GC
// removes. Past the limit the oldest ends early, and its client asks for another.
func (b *Book) CreateSession(ctx context.Context, user string, life time.Duration) (string, error) {
	token := Token{User: user, ExpiresAt: new(time.Now().Add(life).UTC())}
	entry := storage.Entry{Life: storage.Part, Subject: subjectOf(user)}

	_, secret, err := b.issue(ctx, token, entry, func(tx *storage.Tx, _ Account) error {
		return tx.KeepNewest(ctx, tokens, entry.Subject, maxSessions-1)
	})
	return secret, err
}

// TokenID returns the id for the token that a request asks for. Its text must have a part that nobody can guess.
func TokenID(request string) string {
	sum := sha256.Sum256([]byte(request))
	return strings.ToLower(base32.StdEncoding.EncodeToString(sum[:])[:12])
}

// subjectOf groups an account's entries. No entry has this name, so it keeps none of them from GC.
func subjectOf(user string) string { return "user/" + user }

// issue stores a token as entry. makeRoom runs in the same transaction, so a limit holds against parallel requests.
func (b *Book) issue(
	ctx context.Context, token Token, entry storage.Entry, makeRoom func(*storage.Tx, Account) error,
) (Token, string, error) {
	account, err := readAccount(ctx, b.store.Reader, token.User)
	if err != nil {
		return Token{}, "", err
	}
	if account.State() != "active" {
		return Token{}, "", store.Errorf(store.ErrInvalid,
			"the user %s is %s, so a token would not work", account.Name, account.State())
	}

	token.ID, token.User, token.CreatedAt = cmp.Or(token.ID, TokenID(rand.Text())), account.Name, time.Now().UTC()
	secret := tokenPrefix + token.ID + "_" + rand.Text()
	entry.Name = token.ID
	entry.Document = storage.Encode(tokenRecord{token, storage.SHA256.Sum([]byte(secret)), account.CreatedAt})

	return token, secret, b.store.Update(ctx, tokens, func(tx *storage.Tx) error {
		if err := makeRoom(tx, account.Account); err != nil {
			return err
		}
		return tx.Put(ctx, tokens, entry)
	})
}

// Tokens returns the tokens made by CreateToken, oldest first.
func (b *Book) Tokens(ctx context.Context) ([]Token, error) {
	return tokensWhere(ctx, b.store.Reader, func(tokenRecord) bool { return true })
}

// TokensOf is Tokens for one account, without those of an earlier owner of its name.
func (b *Book) TokensOf(ctx context.Context, account Account) ([]Token, error) {
	return tokensWhere(ctx, b.store.Reader, account.owns)
}

func (a Account) owns(record tokenRecord) bool {
	return record.User == a.Name && record.AccountCreatedAt.Equal(a.CreatedAt)
}

// SplitByState parts the tokens that work from those that have expired or were revoked.
func SplitByState(all []Token) (active, ended []Token) {
	for _, token := range all {
		if token.State() == "active" {
			active = append(active, token)
		} else {
			ended = append(ended, token)
		}
	}
	return active, ended
}

func tokensWhere(ctx context.Context, r storage.Reader, wanted func(tokenRecord) bool) ([]Token, error) {
	entries, err := r.List(ctx, tokens, storage.Range{})
	entries = slices.DeleteFunc(entries, func(e storage.Entry) bool { return e.Life != storage.Kept })
	records, err := storage.DecodeAll[tokenRecord](entries, err)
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
	err := b.store.Update(ctx, tokens, func(tx *storage.Tx) error {
		entry, err := tokenEntry(ctx, tx.Reader, id)
		if err != nil {
			return err
		}
		if record, err = storage.Decode[tokenRecord](entry); err != nil {
			return err
		}

		// The entry keeps its life, or a session that is revoked would stay for good.
		edit(&record.Token)
		entry.Document = storage.Encode(record)
		return tx.Put(ctx, tokens, entry)
	})
	return record.Token, err
}

func tokenEntry(ctx context.Context, r storage.Reader, idOrSecret string) (storage.Entry, error) {
	id, _, _ := strings.Cut(strings.TrimPrefix(idOrSecret, tokenPrefix), "_")
	entry, err := r.Get(ctx, tokens, id)
	if errors.Is(err, store.ErrNotFound) {
		err = store.Errorf(store.ErrNotFound, "there is no token %.12q; see karapace-hub token list", id)
	}
	return entry, err
}
