package web

import (
	"fmt"
	"html"
	"os/exec"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer/wire"
)

func TestOnlyABrowserGetsAPageAtTheRoot(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")

	page := h.Get("/", asBrowser).Expect(200, "<!DOCTYPE html>", "karapacectl push dev --remote "+h.URL)
	if page.Header.Get("Vary") != "Accept" || !strings.HasPrefix(page.Header.Get("Content-Security-Policy"), "default-src 'none'") {
		t.Errorf("the headers are %v", page.Header)
	}

	h.Get("/").Expect(200, `"extensions"`)
	h.Get("/", "Accept: */*").Expect(200, `"extensions"`)
	h.Get("/", "Accept: application/json, text/html").Expect(200, `"extensions"`)
	h.Get("/", "Accept: text/html, image/gif, image/jpeg, */*; q=0.2", "User-Agent: Java/17.0.15").Expect(200, `"extensions"`)
	h.Get("/ui/no/such/page").Expect(404, "<h1>Not Found")
	h.Get("/ui/", "Host: hub.example.org").Expect(403, "no accounts")
}

func TestPagesShowNothingThatTheAPIWouldRefuse(t *testing.T) {
	t.Parallel()
	h := hubtest.New(t, "[access]\npublic = ['*library*']\npolicies = ['team.cedar']")
	h.WriteFile("team.cedar", `forbid (principal == User::"reader", action, resource) when { resource.name like "*embargo*" };`)
	h.Start()

	writer := h.User("owner", "writer")
	public, team := pushOneOfEach(writer, "library"), pushOneOfEach(writer, "team")
	hidden := append(pushOneOfEach(writer, "secret"), pushOneOfEach(writer, "teamembargo")...)
	stranger, reader := newVisitor(t, h), signedIn(t, h, h.User("reader", "reader=*team*"))

	expectNone(t, stranger.Get("/", asBrowser).Expect(200, append(public, "All <span>5<")...), "team", "secret")
	expectNone(t, reader.Get("/ui/").Expect(200, append(team, "All <span>10<")...), "embargo", "secret")
	reader.Get("/ui/?q=secret").Expect(200, "All <span>0<", "Nothing matches")

	for i := range public {
		stranger.Get(public[i]).Expect(200)
		stranger.Get(team[i]).Expect(401, `type="password"`)
		reader.Get(team[i]).Expect(200)
		reader.Get(team[i] + "2").Expect(404)
	}
	for _, page := range hidden {
		reader.Get(page).Expect(403)
		reader.Get(page + "2").Expect(403)
	}
	expectNone(t, stranger.Get("/ui/image?name=library/app"), "owner")

	limited := "Authorization: Bearer " + h.Run("token", "create", "owner", "--scope", "team/*")
	expectNone(t, h.Get("/ui/", limited).Expect(200, "team/dev"), "secret")

	stranger.Get("/ui/admin").Expect(401)
	expectNone(t, reader.Get("/ui/admin").Expect(403), "Blobs", "/ui/admin")
}

func TestAnEnvironmentShowsItsTagsHistorySignerCostAndPackages(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	lead, ci, data := h.User("lead", "writer"), h.User("ci", "pusher"), rig.Noise(1, 300_000)
	first, second := debianTree(t, data, "git=2.39", "vim=9"), debianTree(t, data, "git=2.40", "make=4.3")

	lead.Push(first, "dev", "dev@old")
	cost := pushUpdate(t, ci, second, first)
	entry, key := signedEntry(t, second, wire.Ref{Name: "dev", Tag: "latest"})
	ci.Do("PUT", "/tags/dev@latest", entry).Expect(200)
	ci.Do("PUT", "/tags/dev@copied", entry).Expect(200)

	v := signedIn(t, h, lead)
	page := v.Get("/ui/environment?name=dev").Expect(200)
	page.Body = html.UnescapeString(page.Body)
	page.Expect(200,
		"karapacectl pull --remote "+h.URL+" dev@latest", "with the key <code>"+key, "by ci", "by lead",
		fmt.Sprintf("moved from <code>%s</code> to <code>%s</code>", first.Metadata.ID.Short(), second.Metadata.ID.Short()),
		"<dd>"+formatSize(cost)+" from the tag's previous", "git <code>2.40</code>", "make <code>4.3</code>",
		"Changes since <code>"+first.Metadata.ID.Short(), "2.39 → 2.40", "added <code>4.3", "removed <code>9",
		"ask the signer for its fingerprint")

	expectNone(t, v.Get("/ui/environment?name=dev&tag=old").Expect(200, "dev@old", "git <code>2.39"),
		"make <code>", "Changes since")
	expectNone(t, v.Get("/ui/environment?name=dev&tag=copied").Expect(200, "does not fit this version"),
		"with the key", "remote trust")
}

func TestImagesPackagesAndBundlesShowVersionsSizesAndSetUp(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	pages := pushOneOfEach(h.Client, "team")

	image := hubtest.NewImage(rig.Noise(1, 200_000))
	h.PushImage("team/app", image.Digest(), image)
	index := fmt.Sprintf(`{"schemaVersion":2,"mediaType":"application/vnd.oci.image.index.v1+json","manifests":[
		{"digest":%q,"size":%d,"platform":{"os":"linux","architecture":"arm64"}}]}`, image.Digest(), len(image.Manifest))
	h.Do("PUT", "/v2/team/app/manifests/v2", []byte(index)).Expect(201)
	h.Get(pages[1]).Expect(200, "podman pull "+h.Address+"/team/app:v2", "linux/arm64", "linux/amd64",
		"200 kB", "set to <code>")

	publish(h.Client, "@team/ui", "1.10.0", "Dials")
	publish(h.Client, "@team/ui", "1.9.0", "Old")
	npm := h.Get(pages[2]).Expect(200, "npm install @team/ui@1.10.0", "@team:registry="+h.URL+"/npm/", "Dials")
	if strings.Index(npm.Body, ">1.10.0</a>") > strings.Index(npm.Body, ">1.9.0</a>") {
		t.Error("the highest version is not the first")
	}
	h.Get(pages[2]+"&version=1.9.0").Expect(200, "npm install @team/ui@1.9.0")
	expectNone(t, h.Get(pages[2]+"&version=planted").Expect(200), "@planted")

	h.Do("PUT", "/maven/team/lib/1.0/lib-1.0-sources.jar", make([]byte, 96)).Expect(201)
	h.Get(pages[3]).Expect(200, "&lt;artifactId&gt;lib&lt;", h.URL+"/maven", "100 B", ">sources<")
	h.Get(pages[4]).Expect(200, "bundle pull --remote "+h.URL+" team.shop@1.0.0", ">thin<")

	h.Do("DELETE", "/maven/team/lib/1.0", nil).Expect(204)
	h.Do("DELETE", "/npm/@team/ui/-rev/3-0", nil).Expect(200)
	h.Get("/ui/").Expect(200, "All <span>3<")
	h.Get(pages[2]).Expect(404)
}

func TestALongListComesInPagesAndByKind(t *testing.T) {
	t.Parallel()
	h, e := hubtest.Start(t, ""), hubtest.NewEnvironment([]byte("tree"))
	h.Push(e)
	for i := range perPage + 1 {
		h.Tag(fmt.Sprintf("dev%02d@stable", i), e).Expect(200)
	}
	publish(h.Client, "ui", "1.0.0", "Stable buttons")

	first := h.Get("/ui/?q=STABLE&kind=environment").Expect(200, "All <span>52<", "Environments <span>51<", "Page 1 of 2")
	expectNone(t, first, "dev50", "name=ui")

	next := html.UnescapeString(firstMatch(t, `href="([^"]+)" rel="next"`, first.Body))
	expectNone(t, h.Get("/ui/"+next).Expect(200, "dev50", `rel="prev"`), "dev49", "name=ui", `rel="next"`)
	h.Get("/ui/?page=x").Expect(400)
}

func TestAnAdministratorSeesStorageQuotasAndPeers(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "[[quotas]]\nprefix = 'team/'\nlimit = '1MiB'")
	admin := h.User("admin", "administrator")
	admin.Do("PUT", "/maven/team/lib/1.0/lib-1.0.jar", make([]byte, 300_000)).Expect(201)
	h.Run("peer", "add", "paris.example.org")

	signedIn(t, h, admin).Get("/ui/admin").Expect(200,
		"<dt>Stored</dt><dd>300 kB", `<meter value="300000" max="1048576"`, "paris.example.org", "replica")
}

func TestAWordInACommandReachesTheProgramAsItIs(t *testing.T) {
	t.Parallel()
	for _, word := range []string{"team/dev@v1", "a b", "it's", `a\'b"`, "$(echo x)`echo y`", "*;~!", ""} {
		out, err := exec.Command("sh", "-c", "printf '[%s]' "+shellWord(word)).Output()
		if string(out) != "["+word+"]" {
			t.Errorf("%q became %q, %v", word, out, err)
		}
	}

	if quoted := shellWord("a\nb\x1b"); strings.ContainsAny(quoted, "\n\x1b") {
		t.Errorf("a terminal would act on %q", quoted)
	}
}
