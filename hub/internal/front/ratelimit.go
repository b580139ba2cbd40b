package front

import (
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
)

// The tiers that always exist.
const (
	AnonymousTier = "anonymous"
	StandardTier  = "standard"
)

const (
	window = time.Minute
	// maxGuesses limits password checks for one name from one address in a window.
	maxGuesses = 20
)

// counter counts by key, and forgets everything when its window ends.
type counter struct {
	mu     sync.Mutex
	counts map[string]int
	reset  time.Time
}

func (c *counter) add(key string, now time.Time) (count int, reset time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !now.Before(c.reset) {
		c.counts, c.reset = map[string]int{}, now.Truncate(time.Second).Add(window)
	}
	c.counts[key]++
	return c.counts[key], c.reset
}

func (f *Front) limit(w http.ResponseWriter, r *Request) error {
	identity, tier := "user "+r.Caller.Name, r.Caller.Tier
	if r.Caller.Name == "" {
		identity = "address " + hostOf(r.RemoteAddr)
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
	count, reset := f.requests.add(identity, time.Now())
	w.Header().Set("X-Ratelimit-Limit", strconv.Itoa(limit))
	w.Header().Set("X-Ratelimit-Remaining", strconv.Itoa(max(limit-count, 0)))
	w.Header().Set("X-Ratelimit-Reset", strconv.FormatInt(reset.Unix(), 10))
	if count > limit {
		return Errorf(http.StatusTooManyRequests, "over the limit of %d requests a minute; try again in %s s", limit, retryAfter(w, reset))
	}
	return nil
}

func (f *Front) limitGuesses(w http.ResponseWriter, r *Request, name string) error {
	key := hostOf(r.RemoteAddr) + " " + strings.ToLower(name[:min(len(name), 300)])
	if count, reset := f.guesses.add(key, time.Now()); count > maxGuesses {
		return Errorf(http.StatusTooManyRequests, "too many wrong passwords; check the password and try again in %s s", retryAfter(w, reset))
	}
	return nil
}

func retryAfter(w http.ResponseWriter, reset time.Time) string {
	seconds := strconv.Itoa(int(time.Until(reset)/time.Second) + 1)
	w.Header().Set("Retry-After", seconds)
	return seconds
}
