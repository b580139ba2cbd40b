package front

import (
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"
)

const (
	// maxGuesses limits password checks for one name from one address in a window.
	maxGuesses = 20
	// maxSignIns limits the attempts at a form from one address in a window, whatever the names.
	maxSignIns = 30
	// maxProven bounds the memory of who has known a password.
	maxProven = 10_000
)

// guesser is an address that offers a password for a name.
type guesser struct {
	network netip.Prefix
	name    string
}

// key makes the spellings of a name one, and keeps a long name from filling memory.
func (g guesser) key() guesser {
	return guesser{g.network, strings.Clone(strings.ToLower(g.name[:min(len(g.name), 300)]))}
}

// guesses limits the guessing of passwords.
type guesses struct {
	checks  counter[guesser]
	signIns counter[netip.Prefix]

	mu sync.RWMutex
	// proven is who has given the right password before.
	proven map[guesser]bool
}

// count is called before each slow check of a password.
func (g *guesses) count(w http.ResponseWriter, who guesser) error {
	if count, reset := g.checks.add(who.key(), 1); count > maxGuesses {
		return tooManyGuesses(w, reset)
	}
	return nil
}

// accept is called for a right password. One that the hub remembers needs no slow
// check, so a guesser who is past the limit could still tell it from the wrong
// ones. Only an address that has proved it before gets through then.
func (g *guesses) accept(w http.ResponseWriter, who guesser, checked bool) error {
	who = who.key()

	g.mu.RLock()
	proven := g.proven[who]
	g.mu.RUnlock()
	if proven {
		return nil
	}

	if count, reset := g.checks.add(who, 0); !checked && count >= maxGuesses {
		return tooManyGuesses(w, reset)
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	if g.proven == nil || len(g.proven) >= maxProven {
		g.proven = map[guesser]bool{}
	}
	g.proven[who] = true
	return nil
}

// LimitSignIns counts an attempt at a form that takes a password, and returns 429 past the limit.
func (r *Request) LimitSignIns(w http.ResponseWriter) error {
	if count, reset := r.front.guesses.signIns.add(r.client.network(), 1); count > maxSignIns {
		return Errorf(http.StatusTooManyRequests,
			"too many attempts from your address; try again in %s s", retryAfter(w, reset))
	}
	return nil
}

func tooManyGuesses(w http.ResponseWriter, reset time.Time) error {
	return Errorf(http.StatusTooManyRequests,
		"too many wrong passwords; check the password and try again in %s s", retryAfter(w, reset))
}
