package address

import (
	"net/netip"
	"net/url"
	"path"
	"strconv"
	"strings"

	"golang.org/x/net/idna"

	"karapace.org/karapace/internal/logins"
)

// An oci:// address has none here, since docker and podman file a login under the port as it was written.
var defaultPorts = map[string]string{"http": "80", "https": "443"}

// Normal returns a server's URL without credentials, by the rules of RFC 3986, section 6.2,
// and with no slash at its end.
func Normal(u *url.URL) string {
	port := normalPort(u.Port())
	if port == defaultPorts[u.Scheme] {
		port = ""
	}
	return spell(u.Scheme, normalHost(u.Hostname()), port) + normalPath(u.EscapedPath())
}

// serverPlace goes beyond Normal with what nearly always leads to the same files. A text that is no URL stays.
func serverPlace(text string) string {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" {
		return text
	}

	host, port := strings.TrimRight(normalHost(u.Hostname()), "."), normalPort(u.Port())
	if ip, isIP := parseIP(host); isIP {
		host = ip.Unmap().String()
	}
	if host == "127.0.0.1" || host == "::1" || host == "0.0.0.0" || host == "::" {
		host = "localhost"
	}

	// A server that has both usually redirects plain HTTP to HTTPS.
	scheme := "https"
	if strings.HasPrefix(u.Scheme, "oci") {
		scheme, host = "oci", logins.Registry(host)
	}
	if port == "80" || port == "443" {
		port = ""
	}

	// Web servers decode a path, and merge its slashes, before they look it up.
	cleaned := url.URL{Path: strings.TrimSuffix(path.Clean("/"+u.Path), "/")}
	return spell(scheme, host, port) + cleaned.EscapedPath()
}

func spell(scheme, host, port string) string {
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	if port != "" {
		host += ":" + port
	}
	return (&url.URL{Scheme: scheme, Host: host}).String()
}

func normalPort(port string) string {
	if number, err := strconv.Atoi(port); err == nil {
		return strconv.Itoa(number)
	}
	return port
}

func normalHost(host string) string {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.String()
	}
	// This is what net/http looks up.
	if ascii, err := idna.Lookup.ToASCII(host); err == nil && ascii != "" {
		return ascii
	}
	return strings.ToLower(host)
}

// parseIP also reads the forms of inet_aton(3), such as 127.1 and 0x7f000001, which a proxy may take.
func parseIP(host string) (netip.Addr, bool) {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip, true
	}

	var value uint64
	parts := strings.Split(host, ".")
	for i, part := range parts {
		bits := 8
		if i == len(parts)-1 {
			bits = 32 - 8*i
		}
		number, err := strconv.ParseUint(part, 0, max(bits, 1))
		if err != nil || len(parts) > 4 {
			return netip.Addr{}, false
		}
		value = value<<bits | number
	}
	return netip.AddrFrom4([4]byte{byte(value >> 24), byte(value >> 16), byte(value >> 8), byte(value)}), true
}

// normalPath drops dot segments, also escaped ones, and escapes just what needs it.
func normalPath(escaped string) string {
	var segments []string
	for segment := range strings.SplitSeq(strings.TrimPrefix(escaped, "/"), "/") {
		switch text, _ := url.PathUnescape(segment); text {
		case ".":
		case "..":
			segments = segments[:max(len(segments)-1, 0)]
		default:
			segments = append(segments, strings.ReplaceAll((&url.URL{Path: text}).EscapedPath(), "/", "%2F"))
		}
	}
	return strings.TrimRight("/"+strings.Join(segments, "/"), "/")
}
