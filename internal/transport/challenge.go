package transport

import (
	"net/http"
	"regexp"
	"strings"
)

// Challenge holds the parameters of one WWW-Authenticate challenge, by their names in lower case.
type Challenge map[string]string

// challengeItem matches NAME="VALUE", NAME=VALUE, or a word alone, which begins a challenge.
var challengeItem = regexp.MustCompile(`([^\s,="]+)(?:\s*(=)\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?`)

var quotedPair = regexp.MustCompile(`\\(.)`)

// BearerChallenge returns the challenge that names a token service, or nil.
func BearerChallenge(header http.Header) Challenge {
	var bearer Challenge
	for _, item := range challengeItem.FindAllStringSubmatch(strings.Join(header.Values("Www-Authenticate"), ","), -1) {
		word, isParameter, quoted, bare := strings.ToLower(item[1]), item[2] != "", item[3], item[4]

		if isParameter && bearer != nil {
			bearer[word] = quotedPair.ReplaceAllString(quoted, "$1") + bare
		} else if !isParameter && bearer != nil {
			break
		} else if !isParameter && word == "bearer" {
			bearer = Challenge{}
		}
	}

	if bearer["realm"] == "" {
		return nil
	}
	return bearer
}
