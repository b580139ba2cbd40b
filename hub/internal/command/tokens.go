package command

import (
	"fmt"
	"log/slog"
	"os"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/server"
)

func tokenCommand() *cli.Command {
	createFlags := []cli.Flag{
		&cli.StringFlag{Name: "note", Usage: "a `TEXT` that says what it is for"},
		&cli.BoolFlag{Name: "read-only", Usage: "limit it to reading"},
		&cli.StringSliceFlag{Name: "scope", Usage: "limit it to the repositories of a `SCOPE`, such as oci:team/*"},
		expiresFlag(),
		jsonFlag(),
	}

	return group("token", "manage tokens, which act for an account",
		command{
			name: "create", args: "USER", usage: "make a token and print it",
			flags: createFlags, run: createToken,
		}.build(),
		command{
			name: "list", usage: "show all tokens, without their secrets",
			flags: []cli.Flag{jsonFlag()}, run: listTokens,
		}.build(),
		command{
			name: "expire", args: "ID", usage: "set when a token stops working",
			flags: []cli.Flag{inFlag(), jsonFlag()}, run: expireToken,
		}.build(),
		command{
			name: "revoke", args: "ID", usage: "end a token for good",
			flags: []cli.Flag{jsonFlag()}, run: revokeToken,
		}.build(),
	)
}

func createToken(c *cli.Context, h *server.Hub) error {
	expires, err := expiry(c, "expires", "never")
	if err != nil {
		return err
	}

	limits, err := access.ParseLimits(c.Bool("read-only"), c.StringSlice("scope"))
	if err != nil {
		return err
	}

	wanted := access.Token{User: c.Args().First(), Note: c.String("note"), ExpiresAt: expires, Limits: limits}
	token, secret, err := h.Book.CreateToken(c.Context, wanted)
	if err != nil {
		return err
	}
	return reportToken(c, h, token, secret)
}

func expireToken(c *cli.Context, h *server.Hub) error {
	at, err := expiry(c, "in", "0s")
	if err != nil {
		return err
	}
	return changeToken(c, h, func(t *access.Token) { t.ExpiresAt = at })
}

func revokeToken(c *cli.Context, h *server.Hub) error {
	return changeToken(c, h, func(t *access.Token) { t.Revoked = true })
}

func changeToken(c *cli.Context, h *server.Hub, edit func(*access.Token)) error {
	token, err := h.Book.ChangeToken(c.Context, c.Args().First(), edit)
	if err != nil {
		return err
	}
	return reportToken(c, h, token, "")
}

func reportToken(c *cli.Context, h *server.Hub, token access.Token, secret string) error {
	h.Audit.Record(c.Context, "token "+c.Command.Name, slog.Any("token", token), slog.Int("uid", os.Getuid()))
	return report(c, struct {
		access.Token
		Secret string `json:"token,omitempty"`
	}{token, secret}, func() {
		note("The token %s of %s is %s in %s; limits: %s; expires: %s.",
			token.ID, token.User, token.State(), placeOf(h), token.Describe(), when(token.ExpiresAt))
		showSecret("token", secret)
	})
}

func listTokens(c *cli.Context, h *server.Hub) error {
	tokens, err := h.Book.Tokens(c.Context)
	if err != nil {
		return err
	}
	return report(c, tokens, func() {
		printTable("ID\tUSER\tSTATE\tEXPIRES\tNOTE\tLIMITS", tokens, func(t access.Token) string {
			return fmt.Sprintf("%s\t%s\t%s\t%s\t%q\t%s", t.ID, t.User, t.State(), when(t.ExpiresAt), t.Note, t.Describe())
		})
	})
}
