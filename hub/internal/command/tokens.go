package command

import (
	"fmt"
	"log/slog"
	"os"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/server"
)

func createToken(c *cli.Context, h *server.Hub) error {
	expires, err := expiry(c, "expires", "never")
	if err != nil {
		return err
	}
	token, secret, err := h.Book.CreateToken(c.Context, c.Args().First(), c.String("note"), expires)
	if err != nil {
		return err
	}
	return reportToken(c, h, token, secret)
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
		fmt.Fprintf(os.Stderr, "The token %s of %s is %s; expires: %s.\n", token.ID, token.User, token.State(), when(token.ExpiresAt))
		showSecret("token", secret)
	})
}

func listTokens(c *cli.Context, h *server.Hub) error {
	tokens, err := h.Book.Tokens(c.Context)
	if err != nil {
		return err
	}
	return report(c, tokens, func() {
		printTable("ID\tUSER\tSTATE\tEXPIRES\tNOTE", tokens, func(t access.Token) string {
			return fmt.Sprintf("%s\t%s\t%s\t%s\t%q", t.ID, t.User, t.State(), when(t.ExpiresAt), t.Note)
		})
	})
}
