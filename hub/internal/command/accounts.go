package command

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/server"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

func userCommand() *cli.Command {
	newPasswordFlag := &cli.BoolFlag{Name: "new-password", Usage: "make a new password and print it"}

	return group("user", "manage accounts",
		command{
			name: "create", args: "NAME", usage: "add an account and print its password", creates: true,
			flags: append(accountFlags(), expiresFlag()),
			run:   func(c *cli.Context, h *server.Hub) error { return createUser(c, h, c.Args().First()) },
		}.build(),
		command{name: "list", usage: "show all accounts", flags: []cli.Flag{jsonFlag()}, run: listUsers}.build(),
		command{
			name: "update", args: "NAME", usage: "replace an account's roles, groups, tier or password",
			flags: append(accountFlags(), newPasswordFlag), run: updateUser,
		}.build(),
		command{
			name: "expire", args: "NAME", usage: "set when an account stops working",
			flags: []cli.Flag{inFlag(), jsonFlag()}, run: expireUser,
		}.build(),
		command{
			name: "revoke", args: "NAME", usage: "end an account and all its tokens for good",
			flags: []cli.Flag{jsonFlag()}, run: revokeUser,
		}.build(),
	)
}

func accountFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringSliceFlag{Name: "role", Usage: "a `ROLE`: reader, pusher (cannot delete), writer or administrator, or one with a scope such as writer=team/*; none for no role", DefaultText: "reader, of every repository"},
		&cli.StringSliceFlag{Name: "group", Usage: "a `GROUP` that policies can name, or none"},
		&cli.StringFlag{Name: "tier", Usage: "the rate limit's `TIER`", DefaultText: front.StandardTier},
		&cli.BoolFlag{Name: "password-stdin", Usage: "read the password from standard input"},
		jsonFlag(),
	}
}

func inFlag() cli.Flag {
	return &cli.StringFlag{Name: "in", Usage: "expire after `DURATION`, such as 30d, or never", DefaultText: "now"}
}

func expiresFlag() cli.Flag {
	return &cli.StringFlag{Name: "expires", Usage: "stop working after `DURATION`, such as 90d", DefaultText: "never"}
}

// expiry reads a flag that is a duration from now, or "never".
func expiry(c *cli.Context, flag, fallback string) (*time.Time, error) {
	if !c.IsSet(flag) {
		_ = c.Set(flag, fallback)
	}
	if strings.EqualFold(c.String(flag), "never") {
		return nil, nil
	}
	after, err := durationFlag(c, flag)
	return new(time.Now().Add(after.Duration).UTC().Truncate(time.Second)), err
}

// secret is a password. Only one that was made here is printed.
type secret struct{ password, shown string }

func newPassword(c *cli.Context, generate bool) (secret, error) {
	if !c.Bool("password-stdin") {
		if !generate {
			return secret{}, nil
		}
		password := rand.Text()
		return secret{password, password}, nil
	}
	text, err := io.ReadAll(io.LimitReader(os.Stdin, 4<<10))
	if err == nil {
		text, err = textfile.Decode(text)
	}
	password := strings.TrimRight(string(text), "\n")
	if err != nil || password == "" || strings.Contains(password, "\n") {
		return secret{}, store.Errorf(store.ErrInvalid, "standard input must hold the password, as one line of UTF-8 text")
	}
	return secret{password: password}, nil
}

// accountEdit turns the flags that were given into a change.
func accountEdit(c *cli.Context, h *server.Hub) (func(*access.Account), error) {
	listed := func(flag string) []string {
		return slices.DeleteFunc(append([]string{}, c.StringSlice(flag)...), func(s string) bool { return s == "none" })
	}
	roles := make([]access.Grant, len(listed("role")))
	for i, text := range listed("role") {
		grant, err := access.ParseGrant(text)
		if err != nil {
			return nil, err
		}
		roles[i] = grant
	}
	tier := c.String("tier")
	if _, known := h.Config.Limits.Rates[tier]; c.IsSet("tier") && !known {
		return nil, store.Errorf(store.ErrInvalid, "there is no tier %.40q; add it under [limits.requests_per_minute] first", tier)
	}
	return func(a *access.Account) {
		if c.IsSet("role") {
			a.Roles = roles
		}
		if c.IsSet("group") {
			a.Groups = listed("group")
		}
		a.Tier = cmp.Or(tier, a.Tier)
	}, nil
}

func createUser(c *cli.Context, h *server.Hub, name string) error {
	account := access.Account{Name: name, Roles: []access.Grant{{Role: access.Reader, Scope: "*"}}, Groups: []string{}, Tier: front.StandardTier}
	edit, err := accountEdit(c, h)
	if err != nil {
		return err
	}
	edit(&account)
	if account.ExpiresAt, err = expiry(c, "expires", "never"); err != nil {
		return err
	}
	password, err := newPassword(c, true)
	if err != nil {
		return err
	}
	if account, err = h.Book.Create(c.Context, account, password.password); err != nil {
		return err
	}
	return reportUser(c, h, account, password)
}

func updateUser(c *cli.Context, h *server.Hub) error {
	edit, err := accountEdit(c, h)
	if err != nil {
		return err
	}
	password, err := newPassword(c, c.Bool("new-password"))
	if err != nil {
		return err
	}
	return changeUser(c, h, password, edit)
}

func expireUser(c *cli.Context, h *server.Hub) error {
	at, err := expiry(c, "in", "0s")
	if err != nil {
		return err
	}
	return changeUser(c, h, secret{}, func(a *access.Account) { a.ExpiresAt = at })
}

func revokeUser(c *cli.Context, h *server.Hub) error {
	return changeUser(c, h, secret{}, func(a *access.Account) { a.Revoked = true })
}

func changeUser(c *cli.Context, h *server.Hub, password secret, edit func(*access.Account)) error {
	account, err := h.Book.Change(c.Context, c.Args().First(), password.password, edit)
	if err != nil {
		return err
	}
	return reportUser(c, h, account, password)
}

// reportUser puts only the password on standard output, so that a script can take it.
func reportUser(c *cli.Context, h *server.Hub, account access.Account, password secret) error {
	h.Audit.Record(c.Context, "user "+c.Command.Name, slog.Any("account", account), slog.Bool("new_password", password.password != ""), slog.Int("uid", os.Getuid()))

	// Also with --json, since a script's author is as likely to be surprised.
	explainUser(c, h, account)

	result := struct {
		access.Account
		Password string `json:"password,omitempty"`
	}{account, password.shown}
	return report(c, result, func() { showSecret("password", password.shown) })
}

// explainUser says where an account is kept and what it may do, in words.
func explainUser(c *cli.Context, h *server.Hub, account access.Account) {
	note("The user %s is %s in %s; roles: %s; expires: %s.",
		account.Name, account.State(), placeOf(h), rolesText(account), when(account.ExpiresAt))
	if account.State() != "active" {
		return
	}

	for _, grant := range account.Roles {
		note("It may %s.", grant.Describe())
	}

	isNew := c.Command.Name == "create" || c.Command.Name == "add"
	if isNew && !c.IsSet("role") {
		note("That is the default role, reader. Narrow it with user update --role 'reader=PATTERN', or --role none.")
	}
	if len(account.Roles) == 0 {
		note("With no role, it may do only what access.public and the policies permit.")
	}
	if len(account.Groups) > 0 && len(h.Config.Access.Policies) == 0 {
		note("Its groups have no effect until a file in access.policies names them.")
	}
}

func rolesText(account access.Account) string {
	return cmp.Or(strings.Trim(fmt.Sprint(account.Roles), "[]"), "none")
}

func listUsers(c *cli.Context, h *server.Hub) error {
	accounts, err := h.Book.Accounts(c.Context)
	if err != nil {
		return err
	}
	return report(c, accounts, func() {
		printTable("NAME\tSTATE\tROLES\tGROUPS\tTIER\tEXPIRES", accounts, func(a access.Account) string {
			return strings.Join([]string{a.Name, a.State(), rolesText(a), cmp.Or(strings.Join(a.Groups, " "), "none"), a.Tier, when(a.ExpiresAt)}, "\t")
		})
	})
}
