package peer

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/internal/textfile"
)

// Config is the [peering] section.
type Config struct {
	// Hostname is this hub's name at its peers.
	Hostname string         `toml:"hostname"`
	Interval units.Duration `toml:"interval"`
	// CA is a file of certificates to trust besides the system's.
	CA                 string   `toml:"ca"`
	DelegatedPullHosts []string `toml:"delegated_pull_hosts"`
	Peers              []struct {
		Hostname string `toml:"hostname"`
		URL      string `toml:"url"`
		secret
	} `toml:"peers"`
	Replicas []struct {
		Account string `toml:"account"`
		Primary string `toml:"primary"`
	} `toml:"replicas"`
	Mirrors []struct {
		Account  string `toml:"account"`
		URL      string `toml:"url"`
		Username string `toml:"username"`
		secret
	} `toml:"mirrors"`
}

type secret struct {
	Password     string `toml:"password"`
	PasswordFile string `toml:"password_file"`
}

func (s secret) read(resolve func(string) string) (string, error) {
	if s.PasswordFile == "" {
		return s.Password, nil
	}
	text, err := textfile.Read(resolve(s.PasswordFile))
	return strings.TrimRight(string(text), "\n"), err
}

// Accounts tells which accounts are replicated or mirrored. The origins that it
// returns cannot be reached, so it needs none of their passwords.
func (c Config) Accounts() (origins upstream.Origins) {
	for _, replica := range c.Replicas {
		origins.List = append(origins.List, &upstream.Origin{Account: replica.Account})
	}
	for _, mirror := range c.Mirrors {
		origins.List = append(origins.List, &upstream.Origin{Account: mirror.Account, Mirror: true})
	}
	return origins
}

// Network is the checked configuration: who this hub talks to, and for what.
type Network struct {
	upstream.Origins
	interval time.Duration
	// delegated is the URL of each host that peers may have this hub pull from.
	delegated map[string]string
	transport http.RoundTripper
}

// NewNetwork checks a configuration. resolve turns its paths into usable ones.
// The caller defers Flights.Close.
func NewNetwork(c Config, resolve func(string) string, stall time.Duration) (*Network, error) {
	connections, err := upstream.NewTransport(resolve(c.CA), stall)
	if err != nil {
		return nil, err
	}
	n := &Network{interval: c.Interval.Duration, delegated: map[string]string{}, transport: connections}
	for _, host := range c.DelegatedPullHosts {
		address, err := parseAddress(host)
		if err != nil || address.Path != "" {
			return nil, errors.New("each of delegated_pull_hosts is a host name, or a URL without a path")
		}
		n.delegated[address.Host] = address.String()
	}
	peers, err := n.peers(c, resolve)
	if err != nil {
		return nil, err
	}
	for _, replica := range c.Replicas {
		i := slices.IndexFunc(peers, func(peer *upstream.Client) bool { return strings.EqualFold(peer.Host, replica.Primary) })
		if i < 0 {
			return nil, fmt.Errorf("the primary %q of the account %q is unknown; add it under [[peering.peers]]", replica.Primary, replica.Account)
		}
		n.List = append(n.List, &upstream.Origin{Client: peers[i], Account: replica.Account})
	}
	for _, mirror := range c.Mirrors {
		address, err := parseAddress(mirror.URL)
		if err != nil {
			return nil, fmt.Errorf("the url of the mirror %q: %w", mirror.Account, err)
		}
		client := &upstream.Client{Host: address.Host, URL: address.Scheme + "://" + address.Host, Name: mirror.Username, Transport: n.transport}
		if client.Password, err = mirror.read(resolve); err != nil {
			return nil, err
		}
		n.List = append(n.List, &upstream.Origin{Client: client, Account: mirror.Account, Mirror: true, Prefix: address.Path, Delegates: peers})
	}
	for i, origin := range n.List {
		repeated := slices.ContainsFunc(n.List[:i], func(other *upstream.Origin) bool { return other.Account == origin.Account })
		if repeated || origin.Account == "" || strings.ContainsAny(origin.Account, "/@* ") && (origin.Mirror || origin.Account != upstream.EveryAccount) {
			return nil, fmt.Errorf("the account %q is repeated or not valid; an account is the part of a repository's name before the first slash", origin.Account)
		}
	}
	n.Flights = upstream.NewFlights()
	return n, nil
}

func (n *Network) peers(c Config, resolve func(string) string) ([]*upstream.Client, error) {
	var peers []*upstream.Client
	for _, peer := range c.Peers {
		password, err := peer.read(resolve)
		if err != nil {
			return nil, err
		}
		if c.Hostname == "" || peer.Hostname == "" || password == "" {
			return nil, errors.New("a hub with peers needs its own hostname, and each peer a hostname and a password or password_file")
		}
		address, err := parseAddress(cmp.Or(peer.URL, peer.Hostname))
		if err != nil {
			return nil, fmt.Errorf("the url of %s: %w", peer.Hostname, err)
		}
		peers = append(peers, &upstream.Client{
			Host: strings.ToLower(peer.Hostname), URL: address.String(), Hub: true, Transport: n.transport,
			Name: access.PeerAccount(strings.ToLower(c.Hostname)), Password: password,
		})
	}
	return peers, nil
}

// parseAddress takes a URL, or a host name that stands for HTTPS.
func parseAddress(text string) (*url.URL, error) {
	if !strings.Contains(text, "://") {
		text = "https://" + strings.TrimSpace(text)
	}
	clean, err := units.CleanURL(text)
	if err != nil {
		return nil, err
	}
	address, err := url.Parse(clean)
	if err == nil {
		address.Host = strings.ToLower(address.Host)
	}
	return address, err
}
