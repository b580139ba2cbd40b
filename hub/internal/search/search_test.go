package search

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/cnab"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapace-hub"}}))
}

func pushBundle(h *hubtest.Hub, name string) {
	h.Do("POST", "/cnab/"+name+"?service=upload-bundle", rig.BundleDescriptor(name, "1.0.0")).Expect(201)
}

func TestASearchCoversEveryProtocolAndOnlyWhatTheCallerMayRead(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "[access]\npublic = ['cnab:*']")
	pushBundle(h, "acme.store")
	h.Push(hubtest.NewEnvironment([]byte("tree")), "team/shop@v2")
	h.PushImage("shop", "stable", hubtest.NewImage([]byte("layer")))
	h.Do("PUT", "/npm/@team/shop", rig.Tarball("package/package.json", `{"name":"@team/shop","version":"1.2.3","description":"100% <b>CAFÉ</b>"}`)).Expect(201)
	h.Do("PUT", "/maven/com/example/shop/4/shop-4.jar", []byte("classes")).Expect(201)
	reader, partial := h.User("reader", "reader"), h.User("partial", "reader=npm:*")
	const bundle, npm = "bundle acme.store 1.0.0", "npm @team/shop 1.2.3"
	for _, row := range []struct {
		client      hubtest.Client
		query, want string
	}{
		{reader, "SHOP", "image shop stable, " + npm + ", maven com.example/shop 4, environment team/shop v2, " + bundle},
		{partial, "shop", npm + ", " + bundle},
		{h.Client, "", bundle},
		{reader, "shop+caf%C3%A9", npm},
		{reader, "%25", npm},
		{reader, "com.example:shop", "maven com.example/shop 4"},
		{reader, "'+OR+1%3D1+%00%ff", ""},
	} {
		page := hubtest.Decode[cnab.SearchPage](t, row.client.Get("/search?q="+row.query).Expect(200, `"apiVersion":"v1"`).Body)
		var got []string
		for _, result := range page.Results {
			got = append(got, result.Kind+" "+result.Name+" "+result.Version)
			row.client.Get(result.URL).Expect(200)
		}
		if strings.Join(got, ", ") != row.want || page.Total != len(got) {
			t.Errorf("%q as %q gives %q of %d", row.query, row.client.Name, got, page.Total)
		}
	}
	reader.Get("/search?q=shop").Expect(200, `"bundles":{"acme.store":"`+h.URL+`/cnab/acme.store"}`,
		`"environments":{"team/shop":`, `"images":{"shop":`, `"packages":{"maven:com.example/shop":`, `"npm:@team/shop":`)
}

func TestLinksLeadThroughEveryPage(t *testing.T) {
	t.Parallel()
	const public = "https://hub.example.org/team"
	h := hubtest.Start(t, fmt.Sprintf("public_url = %q", public), "--open")
	want := strings.Fields("a b c d e")
	for _, name := range want {
		pushBundle(h, name)
	}
	var got, relations []string
	for path := "/search?q=shop+front&per_page=2"; path != ""; {
		answer := h.Get(path).Expect(200, `"pages":3`)
		for _, result := range hubtest.Decode[cnab.SearchPage](t, answer.Body).Results {
			got = append(got, result.Name)
		}
		path = ""
		for _, link := range regexp.MustCompile(`<`+public+`(/search\?page=(\d)[^>]*)>; rel="(\w+)"`).FindAllStringSubmatch(answer.Header.Get("Link"), -1) {
			if relations = append(relations, link[3]+link[2]); link[3] == "next" {
				path = link[1]
			}
		}
	}
	if !slices.Equal(got, want) || strings.Join(relations, " ") != "next2 last3 next3 last3 first1 prev1 first1 prev2" {
		t.Errorf("got %q through %q", got, relations)
	}
	for _, query := range []string{"page=0", "page=2", "page=x", "per_page=0", "page=99999999999999999999", "q=" + strings.Repeat("a", maxQuery+1)} {
		h.Get("/search?" + query).Expect(400)
	}
	h.Get("/search?q=a&service=unknown").Expect(403)
	if got := h.Get("/search?q=a&service=fetch-bundle").Expect(200).Header.Get("Content-Type"); got != "application/x-fetch-bundle-searchresults" {
		t.Errorf("got %s", got)
	}
}
