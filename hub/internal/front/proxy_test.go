package front

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"
)

func requestFrom(address string, headers ...string) *http.Request {
	r := &http.Request{RemoteAddr: address, Host: "inner:8321", Header: http.Header{}}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	return r
}

func trusting(t testing.TB, texts ...string) []Proxy {
	proxies := make([]Proxy, len(texts))
	for i, text := range texts {
		if err := proxies[i].UnmarshalText([]byte(text)); err != nil {
			t.Fatal(err)
		}
	}
	return proxies
}

func TestOnlyWhatTrustedProxiesSayCounts(t *testing.T) {
	trusted := trusting(t, "127.0.0.1", " 10.0.0.0/24", "::1")
	const proxy, direct = "127.0.0.1:9", " http://inner:8321"

	for _, row := range []struct{ from, headers, want string }{
		{"192.0.2.9:9", "X-Forwarded-For: 192.0.2.1|X-Forwarded-Proto: https", "192.0.2.9" + direct},
		{proxy, "Accept: */*", "127.0.0.1" + direct},
		{proxy, "X-Forwarded-Proto: HTTPS", "127.0.0.1 https://inner:8321"},
		{proxy, "X-Forwarded-For: 192.0.2.1|X-Forwarded-Host: hub:8443", "192.0.2.1 http://hub:8443"},
		{"[::1]:9", "X-Forwarded-For: [2001:db8::1]:4711", "2001:db8::1" + direct},
		{"[::ffff:127.0.0.1]:9", "X-Forwarded-For: 192.0.2.1", "192.0.2.1" + direct},
		{proxy, "X-Forwarded-For: 198.51.100.1, 192.0.2.1, 10.0.0.7", "192.0.2.1" + direct},
		{proxy, "X-Forwarded-For: 198.51.100.1|X-Forwarded-For: 192.0.2.1", "192.0.2.1" + direct},
		{proxy, "X-Forwarded-For: 198.51.100.1, unknown", "127.0.0.1" + direct},
		{proxy, "X-Forwarded-For: 192.0.2.1, 10.0.0.7|X-Forwarded-Proto: https, http", "192.0.2.1 https://inner:8321"},
		{proxy, "X-Forwarded-For: 192.0.2.1|X-Forwarded-Host: forged, hub", "192.0.2.1 http://hub"},
		{proxy, `X-Forwarded-Host: a/"><b>|X-Forwarded-Proto: javascript`, "127.0.0.1" + direct},
		{proxy, `Forwarded: for=198.51.100.1, For="[2001:db8::1]:1";proto=https;host=hub`, "2001:db8::1 https://hub"},
		{proxy, "X-Forwarded-For: 192.0.2.1|Forwarded: for=198.51.100.1;host=forged", "192.0.2.1" + direct},
	} {
		c := clientOf(requestFrom(row.from, strings.Split(row.headers, "|")...), trusted)
		if got := fmt.Sprintf("%s %s://%s", c.address, c.scheme, c.host); got != row.want {
			t.Errorf("from %s with %q: got %s, want %s", row.from, row.headers, got, row.want)
		}
	}
}

func TestOneIPv6NetworkIsOneAddressToTheLimits(t *testing.T) {
	network := func(address string) string { return client{address: parseAddress(address)}.network().String() }

	if network("2001:db8::1") != network("2001:db8::2") || network("192.0.2.1") == network("192.0.2.2") {
		t.Errorf("got %s and %s", network("2001:db8::1"), network("192.0.2.1"))
	}
}

func FuzzForwardedHeaders(f *testing.F) {
	f.Add("X-Forwarded-Host", "hub:1, [::1]")
	f.Add("Forwarded", `for="[::1]";proto=https;host="hub", for=_hidden`)
	trusted := trusting(f, "127.0.0.0/8")

	f.Fuzz(func(t *testing.T, name, value string) {
		c := clientOf(requestFrom("127.0.0.1:9", name+": "+value), trusted)
		link := c.scheme + "://" + c.host

		parsed, err := url.Parse(link)
		if !c.address.IsValid() || err == nil && parsed.Host != c.host || strings.ContainsAny(link, "\"<> \n@") {
			t.Errorf("%q gives %+v", value, c)
		}
	})
}

func TestTwoChangesInOneSecondNeverShareADate(t *testing.T) {
	shown := func(s Stamp) (header, comparable time.Time) {
		w := httptest.NewRecorder()
		comparable = s.Announce(w)
		header, err := http.ParseTime(w.Header().Get("Last-Modified"))
		if err != nil || header.After(time.Now()) {
			t.Fatalf("Last-Modified is %v, %v", header, err)
		}
		return header, comparable
	}

	stamp := Stamp(0).Next()
	for range 3 {
		held, _ := shown(stamp)
		stamp = stamp.Next()
		if _, current := shown(stamp); !current.IsZero() && !current.After(held) {
			t.Errorf("a client that holds %v would get 304 after a change", held)
		}
	}
}
