package maven

import (
	"cmp"
	"slices"
	"strings"
)

// token is a part of a version. Where two types meet, the later one here is higher.
type token struct {
	class int
	// text is a number without leading zeros, or a qualifier in its usual spelling.
	text string
	tail []token
}

const (
	qualifier = iota
	// A tail is all that follows a hyphen, or a change between letters and digits.
	tail
	number
)

// The empty qualifier is a release. Unknown ones come after these, in byte order.
var (
	qualifiers = []string{"alpha", "beta", "milestone", "rc", "snapshot", "", "sp"}
	synonyms   = map[string]string{"ga": "", "final": "", "release": "", "cr": "rc"}
	initials   = map[string]string{"a": "alpha", "b": "beta", "m": "milestone"}
)

// compareVersions orders as Maven's ComparableVersion does.
func compareVersions(a, b string) int {
	return compareTokens(tokenize(strings.ToLower(a)), tokenize(strings.ToLower(b)))
}

// byVersion is a total order: it also tells 1.0 from 1.0.0.
func byVersion(a, b string) int { return cmp.Or(compareVersions(a, b), cmp.Compare(a, b)) }

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func tokenize(s string) []token {
	var tokens []token
	for s != "" {
		end := 0
		for end < len(s) && s[end] != '.' && s[end] != '-' && isDigit(s[end]) == isDigit(s[0]) {
			end++
		}
		word, rest := s[:end], s[end:]
		digitFollows := rest != "" && isDigit(rest[0])
		if word == "" || isDigit(word[0]) {
			tokens = append(tokens, token{class: number, text: strings.TrimLeft(word, "0")})
		} else if len(tokens) > 0 && (rest == "" || digitFollows) {
			break // 1.0.rc1 counts as 1.0-rc1.
		} else {
			if long, ok := initials[word]; ok && digitFollows {
				word = long
			} else if usual, ok := synonyms[word]; ok {
				word = usual
			}
			tokens = append(tokens, token{class: qualifier, text: word})
		}
		var dotted bool
		if s, dotted = strings.CutPrefix(rest, "."); !dotted {
			s = strings.TrimPrefix(rest, "-")
			break
		}
	}
	for len(tokens) > 0 && tokens[len(tokens)-1].text == "" {
		tokens = tokens[:len(tokens)-1]
	}
	if s == "" {
		return tokens
	}
	if following := tokenize(s); len(following) > 0 {
		tokens = append(tokens, token{class: tail, tail: following})
	}
	return tokens
}

func compareTokens(a, b []token) int {
	for i := range max(len(a), len(b)) {
		var order int
		switch {
		case i >= len(a):
			order = token{class: b[i].class}.compare(b[i])
		case i >= len(b):
			order = a[i].compare(token{class: a[i].class})
		default:
			order = a[i].compare(b[i])
		}
		if order != 0 {
			return order
		}
	}
	return 0
}

func (t token) compare(other token) int {
	switch {
	case t.class != other.class:
		return cmp.Compare(t.class, other.class)
	case t.class == tail:
		return compareTokens(t.tail, other.tail)
	case t.class == number:
		return cmp.Or(cmp.Compare(len(t.text), len(other.text)), cmp.Compare(t.text, other.text))
	}
	return cmp.Or(cmp.Compare(rank(t.text), rank(other.text)), cmp.Compare(t.text, other.text))
}

func rank(word string) int {
	if i := slices.Index(qualifiers, word); i >= 0 {
		return i
	}
	return len(qualifiers)
}
