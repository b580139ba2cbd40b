package storage

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// firstRequest returns what a server sees when the bucket is opened.
func firstRequest(t *testing.T, config S3) *http.Request {
	t.Helper()

	seen := make(chan *http.Request, 1)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { seen <- r }))
	defer server.Close()

	config.URL, config.Bucket = server.URL+config.URL, "hub"
	_, err := openBucket(t.Context(), config)
	rig.Check(t, err)
	return <-seen
}

func TestASessionTokenGoesWithItsOwnKey(t *testing.T) {
	t.Setenv("AWS_ACCESS_KEY_ID", "temporary")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "secret")
	t.Setenv("AWS_SESSION_TOKEN", "from the environment")

	for want, config := range map[string]S3{
		"from the environment": {},
		"from the file":        {AccessKey: "own", SecretKey: "own", SessionToken: "from the file"},
		"":                     {AccessKey: "own", SecretKey: "own"},
	} {
		header := firstRequest(t, config).Header
		rig.Equal(t, header.Get("X-Amz-Security-Token"), want)
		rig.Equal(t, strings.Contains(header.Get("Authorization"), "x-amz-security-token"), want != "")
	}
}

func TestAPathInTheURLIsNeverDropped(t *testing.T) {
	for _, path := range []string{"/", "/hub", "/hub/team/"} {
		request := firstRequest(t, S3{URL: path, Prefix: "team", AccessKey: "key", SecretKey: "secret"})
		rig.Equal(t, request.URL.Path, "/hub/")
	}

	for _, path := range []string{"/storage", "/hub/other"} {
		_, err := S3{URL: "https://s3.example.org" + path, Bucket: "hub", Prefix: "team"}.endpoint()
		expectError(t, err, "storage.s3.prefix")
	}
}
