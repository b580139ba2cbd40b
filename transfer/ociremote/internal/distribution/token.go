package distribution

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"unicode"

	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store"
)

const maxTokenAnswer = 1 << 20

// fetchToken asks the token service. The caller holds a.mu.
func (a *authorizer) fetchToken(ctx context.Context, scopes []string) (string, error) {
	realm, err := checkRealm(a.client.URL, a.service["realm"])
	if err != nil {
		return "", err
	}

	answer, err := a.client.Read(ctx, a.tokenRequest(realm, scopes), maxTokenAnswer)
	if errors.Is(err, store.ErrNotFound) {
		// It must not read as the answer that a tag or a blob is missing.
		return "", fmt.Errorf("%s; its token service is not where it says, so tell whoever runs it", err.Error())
	}
	if err != nil {
		return "", err
	}

	var granted struct {
		Token       string `json:"token"`
		AccessToken string `json:"access_token"`
	}
	_ = json.Unmarshal(answer.Body, &granted) // What is not JSON has no token.
	token := cmp.Or(granted.Token, granted.AccessToken)
	if token == "" || strings.ContainsFunc(token, unicode.IsControl) {
		return "", fmt.Errorf("the token service of %s gave no token; check any proxy in front of it", a.client.URL)
	}
	return token, nil
}

func (a *authorizer) tokenRequest(realm *url.URL, scopes []string) transport.Request {
	parameters := url.Values{}
	if service := a.service["service"]; service != "" {
		parameters.Set("service", service)
	}

	if a.login.IdentityToken != "" {
		parameters.Set("grant_type", "refresh_token")
		parameters.Set("refresh_token", a.login.IdentityToken)
		parameters.Set("client_id", "karapace")
		parameters.Set("scope", strings.Join(scopes, " "))
		return transport.Request{
			Method: http.MethodPost, URL: realm.String(), Anonymous: true,
			Header: http.Header{"Content-Type": {"application/x-www-form-urlencoded"}},
			Body:   transport.Bytes([]byte(parameters.Encode())),
		}
	}

	parameters["scope"] = scopes
	realm.RawQuery = strings.Trim(realm.RawQuery+"&"+parameters.Encode(), "&")
	return transport.Request{URL: realm.String(), Anonymous: true, Header: http.Header{"Authorization": {a.basic()}}}
}

// checkRealm keeps a registry from having the password sent in the clear, and from
// pointing the daemon at services that only this machine can reach.
func checkRealm(registry *url.URL, realm string) (*url.URL, error) {
	service, err := url.Parse(realm)
	if err != nil || service.Host == "" || service.Scheme != "https" && service.Scheme != "http" {
		return nil, fmt.Errorf("%s names no valid token service; tell whoever runs it", registry)
	}
	if service.Scheme == "http" && !allowsPlainHTTP(registry) {
		return nil, fmt.Errorf(
			"%s has its token service on plain HTTP, which needs an address that begins with oci+http://",
			registry)
	}

	address := net.ParseIP(service.Hostname())
	isLocal := isLoopback(service.Hostname()) || address.IsLinkLocalUnicast() || address.IsUnspecified()
	if isLocal && !isLoopback(registry.Hostname()) && service.Hostname() != registry.Hostname() {
		return nil, fmt.Errorf("%s names %s as its token service, which is local to this machine; tell whoever runs it",
			registry, service.Host)
	}
	return service, nil
}
