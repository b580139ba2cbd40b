package hubtest

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/crypto/bcrypt"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

// UserByCommand creates an account with roles such as "writer" or "reader=npm:@team/*",
// and returns a client that logs in as it.
func (h *Hub) UserByCommand(name string, roles ...string) Client {
	h.t.Helper()

	args := []string{"user", "create", name}
	for _, role := range roles {
		args = append(args, "--role", role)
	}

	client := h.Client
	client.Name, client.Password = name, h.Run(args...)
	return client
}

// User is UserByCommand, but where it can it writes the account itself, with the
// cheapest hash. Making and checking a real one costs more than most tests do.
func (h *Hub) User(name string, roles ...string) Client {
	h.t.Helper()

	config, _ := os.ReadFile(filepath.Join(h.Data, "hub.toml"))
	if strings.Contains(string(config), "storage") || h.Program != "" || h.Wrapper != nil {
		return h.UserByCommand(name, roles...)
	}

	if len(roles) == 0 {
		roles = []string{"reader"}
	}
	account := access.Account{Name: name, Groups: []string{}, Tier: "standard", CreatedAt: time.Now().UTC()}
	for _, role := range roles {
		grant, err := access.ParseGrant(role)
		rig.Check(h.t, err)
		account.Roles = append(account.Roles, grant)
	}

	client := h.Client
	client.Name, client.Password = name, rand.Text()
	h.storeAccount(account, client.Password)
	return client
}

func (h *Hub) storeAccount(account access.Account, password string) {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	rig.Check(h.t, err)

	record := struct {
		access.Account
		PasswordHash string `json:"password_hash"`
	}{account, string(hash)}

	data, err := storage.Open(h.t.Context(), storage.Options{Dir: h.Data})
	rig.Check(h.t, err)
	defer data.Close()

	entry := storage.Entry{Name: account.Name, Document: storage.Encode(record)}
	rig.Check(h.t, data.Set(h.t.Context(), storage.Repo{Protocol: "hub", Name: "accounts"}, entry))
}

// Token returns a new token for an account.
func (h *Hub) Token(user string) string {
	h.t.Helper()
	return h.Run("token", "create", user)
}
