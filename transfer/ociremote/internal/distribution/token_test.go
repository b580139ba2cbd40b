package distribution

import (
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"
)

func TestTheBearerChallengeIsFoundAmongOthers(t *testing.T) {
	for header, want := range map[string]challenge{
		`Bearer realm="https://a.example/t",scope="repository:x:pull,push"`: {
			"realm": "https://a.example/t", "scope": "repository:x:pull,push",
		},
		`Basic realm="b, Bearer c", bearer Realm = https://a.example/t, Other realm="d"`: {"realm": "https://a.example/t"},
		`Basic realm="https://a.example/",service="ecr.amazonaws.com"`:                   nil,
		`Bearer error="invalid_token"`:                                                   nil,
	} {
		if got := bearerChallenge(http.Header{"Www-Authenticate": {header}}); !maps.Equal(got, want) {
			t.Errorf("%s gives %v", header, got)
		}
	}
}

func FuzzAQuotedRealmIsReadBack(f *testing.F) {
	f.Add(`https://a.example/t?x="y",z\`, `, Basic realm="other"`)
	f.Fuzz(func(t *testing.T, realm, rest string) {
		bearerChallenge(http.Header{"Www-Authenticate": {rest}})

		quoted := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(realm)
		if got := bearerChallenge(http.Header{"Www-Authenticate": {`Bearer realm="` + quoted + `"`}}); got["realm"] != realm {
			t.Fatalf("%q is read as %q", realm, got["realm"])
		}
	})
}

// No request is made: the addresses are only parsed.
func TestWhichTokenServicesAreUsed(t *testing.T) {
	for pair, allowed := range map[[2]string]bool{
		{"oci://registry.example/a", "https://auth.example/token"}:     true,
		{"oci://registry.example/a", "http://auth.example/token"}:      false,
		{"oci+http://registry.example/a", "http://auth.example/token"}: true,
		{"oci://registry.example/a", "https://localhost/token"}:        false,
		{"oci://127.0.0.1:5000/a", "http://localhost:5001/token"}:      true,
		{"oci://registry.example/a", "token"}:                          false,
	} {
		registry, _ := url.Parse(pair[0])
		if _, err := checkRealm(registry, pair[1]); (err == nil) != allowed {
			t.Errorf("%v: %v", pair, err)
		}
	}
}
