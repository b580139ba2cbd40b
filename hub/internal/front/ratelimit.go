package front

import (
	"net/http"
	"net/netip"
	"strconv"
	"sync"
	"time"
)

// The tiers that always exist.
const (
	AnonymousTier = "anonymous"
	StandardTier  = "standard"
)

const window = time.Minute

// counter counts by key, and forgets everything when its window ends.
type counter[K comparable] struct {
	mu     sync.Mutex
	counts map[K]int
	reset  time.Time
}

// add returns the key's count after adding n, and the end of the window.
func (c *counter[K]) add(key K, n int) (count int, reset time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()

	if now := time.Now(); !now.Before(c.reset) {
		c.counts = map[K]int{}
		c.reset = now.Truncate(time.Second).Add(window)
	}
	c.counts[key] += n
	return c.counts[key], c.reset
}

// network is what limits count as one address. One IPv6 machine can use all of a /64.
func (c client) network() netip.Prefix {
	network, _ := c.address.Prefix(min(c.address.BitLen(), 64))
	return network
}

// identity is an account, or the network of an anonymous caller.
type identity struct {
	account string
	network netip.Prefix
}

func (f *Front) limit(w http.ResponseWriter, r *Request) error {
	who, tier := identity{account: r.Caller.Name}, r.Caller.Tier
	if r.Caller.Name == "" {
		who.network = r.client.network()
		if !r.unguarded {
			tier = AnonymousTier
		}
	}

	limit, known := f.options.Rates[tier]
	if !known {
		limit = f.options.Rates[StandardTier]
	}
	// A load balancer's probe must not depend on who shares its address.
	if limit == 0 || r.URL.Path == "/health" {
		return nil
	}

	count, reset := f.requests.add(who, 1)
	w.Header().Set("X-Ratelimit-Limit", strconv.Itoa(limit))
	w.Header().Set("X-Ratelimit-Remaining", strconv.Itoa(max(limit-count, 0)))
	w.Header().Set("X-Ratelimit-Reset", strconv.FormatInt(reset.Unix(), 10))

	if count > limit {
		return Errorf(http.StatusTooManyRequests,
			"over the limit of %d requests a minute; try again in %s s", limit, retryAfter(w, reset))
	}
	return nil
}

func retryAfter(w http.ResponseWriter, reset time.Time) string {
	seconds := strconv.Itoa(int(time.Until(reset)/time.Second) + 1)
	w.Header().Set("Retry-After", seconds)
	return seconds
}
