// Package access knows who a caller is and what they may do: accounts, tokens,
// roles and Cedar policies. Secrets are stored only as hashes. Accounts are read
// on every request, so a revocation holds at once on every hub, and they are
// never deleted, so a hub that had one never opens to everybody again.
package access

import (
	"context"
	"crypto/rand"
	"errors"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/bcrypt"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

var (
	accounts = storage.Repo{Protocol: "hub", Name: "accounts"}
	tokens   = storage.Repo{Protocol: "hub", Name: "tokens"}
)

// peerPrefix starts the account name of another hub.
const peerPrefix = "replication@"

// PeerAccount returns the account name of the hub with a host name.
func PeerAccount(hostname string) string { return peerPrefix + hostname }

// Account is a person, a program or another hub.
type Account struct {
	Name      string     `json:"name"`
	Roles     []Grant    `json:"roles"`
	Groups    []string   `json:"groups"`
	Tier      string     `json:"tier"`
	CreatedAt time.Time  `json:"created_at"`
	ExpiresAt *time.Time `json:"expires_at"`
	Revoked   bool       `json:"revoked"`

	// Via belongs to one request, and is not stored.
	Via Via `json:"-"`
}

// Peer returns the host name of the hub that the account belongs to, if any.
func (a Account) Peer() (hostname string, ok bool) { return strings.CutPrefix(a.Name, peerPrefix) }

// State is "active", "expired" or "revoked".
func (a Account) State() string { return state(a.Revoked, a.ExpiresAt) }

func state(revoked bool, expires *time.Time) string {
	switch {
	case revoked:
		return "revoked"
	case expires != nil && !expires.After(time.Now()):
		return "expired"
	}
	return "active"
}

type accountRecord struct {
	Account
	PasswordHash string `json:"password_hash"`
}

// Book is the hub's accounts and tokens.
type Book struct {
	store *storage.Store
	// known remembers passwords that were right, since bcrypt is slow on purpose.
	known     sync.Map // password hash to a keyed digest of the password
	knownKey  string
	hashing   chan struct{}
	populated atomic.Bool
}

// NewBook returns the accounts kept in a store.
func NewBook(s *storage.Store) *Book {
	return &Book{store: s, knownKey: rand.Text(), hashing: make(chan struct{}, 1)}
}

// Populated reports whether an account was ever made.
func (b *Book) Populated(ctx context.Context) (bool, error) {
	if b.populated.Load() {
		return true, nil
	}
	found, err := b.store.List(ctx, accounts, storage.Range{Limit: 1})
	if len(found) > 0 {
		b.populated.Store(true)
	}
	return len(found) > 0, err
}

var accountName = regexp.MustCompile(`^([a-z0-9][a-z0-9._-]{0,63}|` + peerPrefix + `[a-z0-9][a-z0-9.-]{0,252})$`)

// Create adds an account, or gives the name of a revoked one a fresh start.
func (b *Book) Create(ctx context.Context, account Account, password string) (Account, error) {
	account.Name, account.CreatedAt = strings.ToLower(account.Name), time.Now().UTC()
	if !accountName.MatchString(account.Name) {
		return account, store.Errorf(store.ErrInvalid, "%.80q is not a valid name: use up to 64 letters, digits, '.', '_' and '-'", account.Name)
	}
	hash, err := hashPassword(password)
	if err != nil {
		return account, err
	}
	return account, b.store.Update(ctx, accounts, func(tx *storage.Tx) error {
		old, err := readAccount(ctx, tx.Reader, account.Name)
		if err == nil && !old.Revoked {
			return store.Errorf(store.ErrInvalid, "the user %s exists already; change it with karapace-hub user update", account.Name)
		}
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		return tx.Put(ctx, accounts, storage.Entry{Name: account.Name, Document: storage.Encode(accountRecord{account, hash})})
	})
}

// Change edits an account, and sets its password unless that is empty.
func (b *Book) Change(ctx context.Context, name, password string, edit func(*Account)) (Account, error) {
	var record accountRecord
	var hash string
	var err error
	if password != "" {
		if hash, err = hashPassword(password); err != nil {
			return Account{}, err
		}
	}
	err = b.store.Update(ctx, accounts, func(tx *storage.Tx) error {
		if record, err = readAccount(ctx, tx.Reader, name); err != nil {
			return err
		}
		edit(&record.Account)
		if hash != "" {
			record.PasswordHash = hash
		}
		return tx.Put(ctx, accounts, storage.Entry{Name: record.Name, Document: storage.Encode(record)})
	})
	return record.Account, err
}

// SetPassword replaces an account's password.
func (b *Book) SetPassword(ctx context.Context, name, password string) error {
	// Change would take the empty password for none.
	if err := checkPassword(password); err != nil {
		return err
	}

	_, err := b.Change(ctx, name, password, func(*Account) {})
	return err
}

// Accounts returns all accounts, sorted by name.
func (b *Book) Accounts(ctx context.Context) ([]Account, error) {
	return storage.DecodeAll[Account](b.store.List(ctx, accounts, storage.Range{}))
}

func readAccount(ctx context.Context, r storage.Reader, name string) (accountRecord, error) {
	record, found, err := storage.Load[accountRecord](ctx, r, accounts, strings.ToLower(name))
	if !found && err == nil {
		err = store.Errorf(store.ErrNotFound, "there is no user %.80q; see karapace-hub user list", name)
	}
	return record, err
}

// maxPassword is what bcrypt reads.
const maxPassword = 72

func checkPassword(password string) error {
	if len(password) < 8 || len(password) > maxPassword || strings.HasPrefix(password, tokenPrefix) {
		return store.Errorf(store.ErrInvalid,
			"a password has 8 to %d bytes and does not start with %s; choose another", maxPassword, tokenPrefix)
	}
	return nil
}

func hashPassword(password string) (string, error) {
	if err := checkPassword(password); err != nil {
		return "", err
	}

	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost)
	return string(hash), err
}
