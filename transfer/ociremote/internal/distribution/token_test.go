package distribution

import (
	"net/url"
	"testing"
)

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
