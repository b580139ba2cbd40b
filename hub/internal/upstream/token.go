package upstream

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"karapace.org/karapace/internal/transport"
)

func (c *Client) fetchToken(ctx context.Context, challenge transport.Challenge, scope string) (string, error) {
	realm, err := url.Parse(challenge["realm"])
	if err != nil || realm.Scheme != "https" && (realm.Scheme != "http" || strings.HasPrefix(c.URL, "https:")) {
		return "", fmt.Errorf("%s names a token service that is not a URL, or not HTTPS", c.Host)
	}
	query := realm.Query()
	for name, value := range map[string]string{"service": challenge["service"], "scope": cmp.Or(challenge["scope"], scope)} {
		if value != "" {
			query.Set(name, value)
		}
	}
	realm.RawQuery = query.Encode()
	response, err := c.send(ctx, realm.String(), Request{}, c.basic())
	if err != nil {
		// A 404 from the token service says nothing about what was asked for.
		if StatusOf(err) == http.StatusNotFound {
			err = fmt.Errorf("%s names a token service that does not exist", c.Host)
		}
		return "", err
	}
	defer response.Body.Close()
	var grant struct {
		Token       string `json:"token"`
		AccessToken string `json:"access_token"`
	}
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&grant) != nil || grant.Token+grant.AccessToken == "" {
		return "", fmt.Errorf("the token service of %s gave no token", c.Host)
	}
	return "Bearer " + cmp.Or(grant.Token, grant.AccessToken), nil
}
