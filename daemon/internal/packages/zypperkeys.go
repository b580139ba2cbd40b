package packages

import (
	"context"
	"encoding/xml"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
)

// trustNamedKeys imports the keys that the repositories' files name with gpgkey=, as dnf does by itself.
//
// zypper's own --gpg-auto-import-keys would trust any key that a repository's
// server sends along, and openSUSE's mirrors are reached over plain HTTP.
func trustNamedKeys(ctx context.Context, m *manager, sys System) error {
	output, err := sys.Ask(ctx, m.command(zypperLine("--xmlout", "--no-refresh", "repos"), nil))
	if err != nil {
		return nil //nolint:nilerr // The refresh meets the same fault, and says more.
	}

	var answer struct {
		Repositories []struct {
			Enabled bool   `xml:"enabled,attr"`
			Key     string `xml:"gpgkey,attr"`
		} `xml:"repo-list>repo"`
	}
	if err := xml.Unmarshal([]byte(output), &answer); err != nil {
		return fmt.Errorf("read zypper's list of repositories: %w", err)
	}

	var keys []string
	for _, repository := range answer.Repositories {
		for text := range strings.FieldsSeq(repository.Key) {
			if key, safe := keyLocation(text); safe && repository.Enabled {
				keys = append(keys, key)
			}
		}
	}
	if len(keys) == 0 {
		return nil
	}

	// A key that cannot be had may be known already. If it is not, the refresh fails.
	return sys.Run(ctx, m.command([]string{"sh", "-c", `for key; do rpm --import "$key" || :; done`, "rpm"}, keys))
}

// keyLocation returns what rpm takes for a key's URL. It is safe unless somebody on the way could swap the key.
func keyLocation(text string) (location string, safe bool) {
	address, err := url.Parse(text)
	if err != nil {
		return "", false
	}

	switch address.Scheme {
	case "file":
		return address.Path, strings.HasPrefix(address.Path, "/")
	case "http":
		ip, _ := netip.ParseAddr(address.Hostname()) // A name is no loopback address.
		return text, ip.IsLoopback() || address.Hostname() == "localhost"
	}
	return text, address.Scheme == "https"
}
