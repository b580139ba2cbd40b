package front

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// Proxy is the address, or the network, of a reverse proxy whose headers count.
type Proxy struct{ network netip.Prefix }

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Proxy) UnmarshalText(text []byte) error {
	value := strings.TrimSpace(string(text))

	if address, err := netip.ParseAddr(value); err == nil {
		address = address.Unmap()
		p.network = netip.PrefixFrom(address, address.BitLen())
		return nil
	}

	network, err := netip.ParsePrefix(value)
	if err != nil {
		return fmt.Errorf("%.80q is not a proxy's address; write one such as 127.0.0.1 or 10.0.0.0/24", value)
	}
	p.network = network
	return nil
}

// client is the far end of a request, as it was before any trusted proxy.
type client struct {
	address netip.Addr
	// scheme and host are how the client reached the hub.
	scheme, host string
}

// hop is what one proxy says of the connection that it received. A part that it left out is empty.
type hop struct{ address, scheme, host string }

// maxHops is how many proxies are followed back.
const maxHops = 16

var hostPattern = regexp.MustCompile(`^([A-Za-z0-9._-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\])(:[0-9]{1,5})?$`)

// clientOf follows the hops back for as long as each was reported by a trusted
// proxy. Whatever stands further left, the client may have written itself.
func clientOf(r *http.Request, trusted []Proxy) client {
	c := client{address: parseAddress(r.RemoteAddr), scheme: "http", host: r.Host}
	if r.TLS != nil {
		c.scheme = "https"
	}

	trusts := func(p Proxy) bool { return p.network.Contains(c.address) }
	if !slices.ContainsFunc(trusted, trusts) {
		return c
	}

	for _, reported := range hopsOf(r.Header) {
		if scheme := strings.ToLower(reported.scheme); scheme == "http" || scheme == "https" {
			c.scheme = scheme
		}
		if hostPattern.MatchString(reported.host) {
			c.host = reported.host
		}

		address := parseAddress(reported.address)
		if !address.IsValid() {
			break
		}
		c.address = address
		if !slices.ContainsFunc(trusted, trusts) {
			break
		}
	}
	return c
}

// hopsOf returns the nearest hop first. Forwarded counts only without the
// X-Forwarded headers, since most proxies set those and pass it on unchecked.
func hopsOf(header http.Header) []hop {
	addresses := fromTheRight(header, "X-Forwarded-For")
	schemes := fromTheRight(header, "X-Forwarded-Proto")
	hosts := fromTheRight(header, "X-Forwarded-Host")

	hops := make([]hop, max(len(addresses), len(schemes), len(hosts)))
	if len(hops) == 0 {
		return standardHops(header)
	}

	for i, address := range addresses {
		hops[i].address = address
	}
	for i, scheme := range schemes {
		hops[i].scheme = scheme
	}
	for i, host := range hosts {
		hops[i].host = host
	}
	return hops
}

// standardHops reads the Forwarded header of RFC 7239. No value that counts here can hold a comma or a semicolon.
func standardHops(header http.Header) (hops []hop) {
	for _, element := range fromTheRight(header, "Forwarded") {
		var reported hop
		for pair := range strings.SplitSeq(element, ";") {
			key, value, _ := strings.Cut(strings.TrimSpace(pair), "=")
			value = strings.Trim(value, `"`)

			switch strings.ToLower(key) {
			case "for":
				reported.address = value
			case "proto":
				reported.scheme = value
			case "host":
				reported.host = value
			}
		}
		hops = append(hops, reported)
	}
	return hops
}

// fromTheRight returns the last items of a comma-separated header, the very last one first.
func fromTheRight(header http.Header, name string) (items []string) {
	rest := strings.Join(header.Values(name), ",")
	for rest != "" && len(items) < maxHops {
		comma := strings.LastIndexByte(rest, ',')
		items = append(items, strings.TrimSpace(rest[comma+1:]))
		rest = rest[:max(comma, 0)]
	}
	return items
}

// relayedFromElsewhere reports whether a proxy, trusted or not, says that the request began on another machine.
func relayedFromElsewhere(header http.Header) bool {
	hops := append(hopsOf(header), hop{address: header.Get("X-Real-Ip")})

	return slices.ContainsFunc(hops, func(h hop) bool {
		return h.address != "" && !parseAddress(h.address).IsLoopback() || h.host != "" && !IsLoopback(h.host)
	})
}

// parseAddress takes an IP address with or without a port. Anything else gives the zero address.
func parseAddress(text string) netip.Addr {
	address, _ := netip.ParseAddr(hostOf(text))
	return address.Unmap().WithZone("")
}

func hostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		return host
	}
	return strings.Trim(address, "[]")
}

// IsLoopback reports whether HOST or HOST:PORT can only mean this machine.
func IsLoopback(address string) bool {
	host := strings.TrimSuffix(strings.ToLower(hostOf(address)), ".")
	ip, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && ip.IsLoopback()
}
