package transport

import (
	"maps"
	"net/http"
	"strings"
	"testing"
)

func TestTheBearerChallengeIsFoundAmongOthers(t *testing.T) {
	for header, want := range map[string]Challenge{
		`Bearer realm="https://a.example/t",scope="repository:x:pull,push"`: {
			"realm": "https://a.example/t", "scope": "repository:x:pull,push",
		},
		`Basic realm="b, Bearer c", bearer Realm = https://a.example/t, Other realm="d"`: {"realm": "https://a.example/t"},
		`Basic realm="https://a.example/",service="ecr.amazonaws.com"`:                   nil,
		`Bearer error="invalid_token"`:                                                   nil,
	} {
		if got := BearerChallenge(http.Header{"Www-Authenticate": {header}}); !maps.Equal(got, want) {
			t.Errorf("%s gives %v", header, got)
		}
	}
}

func FuzzAQuotedRealmIsReadBack(f *testing.F) {
	f.Add(`https://a.example/t?x="y",z\`, `, Basic realm="other"`)
	f.Fuzz(func(t *testing.T, realm, rest string) {
		BearerChallenge(http.Header{"Www-Authenticate": {rest}})

		quoted := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(realm)
		if got := BearerChallenge(http.Header{"Www-Authenticate": {`Bearer realm="` + quoted + `"`}}); got["realm"] != realm {
			t.Fatalf("%q is read as %q", realm, got["realm"])
		}
	})
}
