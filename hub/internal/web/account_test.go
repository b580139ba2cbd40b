package web

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

func login(name, password string) url.Values {
	return url.Values{"name": {name}, "password": {password}}
}

func TestASignInEndsWithSigningOutANewPasswordOrTheAccount(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	ada := h.User("ada")
	laptop, phone := signedIn(t, h, ada), signedIn(t, h, ada)

	const fresh = "a new password"
	change := func(current, next, again string) hubtest.Response {
		return laptop.submit("/ui/password", url.Values{"current": {current}, "new": {next}, "again": {again}}.Encode())
	}
	change("not the password", fresh, fresh).Expect(403, "current password is wrong", "Sign out")
	change(h.Token("ada"), fresh, fresh).Expect(403)
	change(ada.Password, fresh, "another").Expect(400, "differ")
	change(ada.Password, "", "").Expect(400, "8 to 72 bytes")
	phone.Get("/ui/account").Expect(200)

	change(ada.Password, fresh, fresh).Expect(303)
	laptop.Get("/ui/account").Expect(200)
	phone.Get("/ui/account").Expect(401)
	ada.Get("/whoami").Expect(401)

	ada.Password = fresh
	cookie, _, _ := strings.Cut(phone.post("/ui/sign-in", login("ADA ", fresh)).Expect(303).Header.Get("Set-Cookie"), ";")
	_, secret, _ := strings.Cut(cookie, "=")
	h.Get("/ui/account", "Cookie: "+cookie).Expect(200)
	h.Get("/whoami", "Cookie: "+cookie, "Authorization: Bearer "+secret).Expect(401)

	phone.submit("/ui/sign-out", "").Expect(303)
	h.Get("/ui/account", "Cookie: "+cookie).Expect(401)

	h.Run("user", "revoke", "ada")
	laptop.Get("/ui/account").Expect(401)

	h.Stop()
	audit, err := os.ReadFile(filepath.Join(h.Data, "audit.log"))
	rig.Check(t, err)
	logs := string(audit) + h.Process.Output()
	if strings.Contains(logs, fresh) || strings.Contains(logs, secret) || !strings.Contains(logs, "changed the password") {
		t.Errorf("the logs hold a secret, or lack the change:\n%s", logs)
	}
}

func TestPeopleManageTheirOwnTokensAndNobodyElses(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	account := h.User("ada", "writer")
	ada, guest := signedIn(t, h, account), signedIn(t, h, h.User("guest", "administrator"))
	pushOneOfEach(account, "team")

	created := ada.submit("/ui/tokens", "note=laptop&days=7&read_only=on&scopes=team/*,+npm:@team/*").Expect(201)
	token := firstMatch(t, `<code>(kpt_\w+)</code>`, created.Body)
	id, bearer := strings.Split(token, "_")[1], "Authorization: Bearer "+token

	h.Get("/search", bearer).Expect(200, `"total":4`)
	h.Do("DELETE", "/tags/team/dev", nil, bearer).Expect(403, "limited to reading team/*, npm:@team/*")
	expectNone(t, ada.Get("/ui/account").Expect(200, id, "laptop", "6 days from now"), token)
	ada.submit("/ui/tokens", "note=kept&days=7&scopes=docker:team/*").Expect(400, "would match nothing", `value="kept"`)
	ada.submit("/ui/tokens", "days=-1").Expect(400, "when the token expires")

	// A token can neither sign in nor use the forms, so it cannot make one without its limits.
	newVisitor(t, h).post("/ui/sign-in", login("ada", token)).Expect(403, "is a token")
	newVisitor(t, h).post("/ui/tokens", url.Values{"days": {"7"}}, bearer, "Cookie: karapace-hub=chosen").Expect(401)

	expectNone(t, guest.Get("/ui/account").Expect(200), id)
	guest.submit("/ui/revoke", "id="+id).Expect(404)
	ada.submit("/ui/revoke", "id="+id).Expect(303)
	h.Get("/whoami", bearer).Expect(401, "revoked")
}

func TestAFormFromElsewhereChangesNothing(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	account := h.User("ada")
	ada, other := signedIn(t, h, account), signedIn(t, h, account)

	for _, path := range []string{"/ui/tokens", "/ui/revoke", "/ui/password", "/ui/sign-out"} {
		ada.post(path, url.Values{"days": {"7"}}).Expect(403, "another site")
		ada.post(path, url.Values{"days": {"7"}, "form_token": {other.formToken()}}).Expect(403, "another site")
		ada.submit(path, "days=7", "Sec-Fetch-Site: same-site").Expect(403, "other sites")
		ada.submit(path, "days=7", "Origin: https://other.example.org").Expect(403, "other sites")
	}
	ada.post("/ui/sign-in", login("ada", account.Password), "Sec-Fetch-Site: cross-site").Expect(403)
	ada.post("/ui/tokens", url.Values{"note": {strings.Repeat("x", maxForm)}}).Expect(413)

	if tokens := h.Run("token", "list", "--json"); tokens != "[]" {
		t.Errorf("got %s", tokens)
	}
}

func TestSigningInIsLimitedForEachAddress(t *testing.T) {
	t.Parallel()
	h := hubtest.New(t, "trusted_proxies = ['127.0.0.1']")
	ada := h.User("ada")
	h.Start()
	v := newVisitor(t, h)
	const guesser = "X-Forwarded-For: 192.0.2.1"

	// A password that is too long is refused without the slow check, and counts like any other.
	for i := range maxSignIns {
		v.post("/ui/sign-in", login(fmt.Sprint("name", i), strings.Repeat("x", 80)), guesser).Expect(403, "is wrong")
	}

	refused := v.post("/ui/sign-in", login("ada", ada.Password), guesser).Expect(429, "Too many attempts")
	if refused.Header.Get("Retry-After") == "" || refused.Header.Get("Set-Cookie") != "" {
		t.Errorf("the headers are %v", refused.Header)
	}
	v.post("/ui/sign-in", login("ada", ada.Password), "X-Forwarded-For: 192.0.2.2").Expect(303)
}

const maxSignIns = 30

func TestTheCookieAndTheLinksFollowThePublicURL(t *testing.T) {
	t.Parallel()
	for path, want := range map[string]string{
		"":     "__Host-karapace-hub=; Path=/; Max-Age=43200; HttpOnly; Secure; SameSite=Lax",
		"/hub": "karapace-hub=; Path=/hub/; Max-Age=43200; HttpOnly; Secure; SameSite=Lax",
	} {
		h := hubtest.New(t, "public_url = 'https://example.org"+path+"'")
		form := login("ada", h.User("ada").Password)
		form.Set("next", "/ui/npm?name=ui")
		h.Start()
		h.Get("/", asBrowser).Expect(200, `action="`+path+`/ui/sign-in"`, `href="`+path+`/ui/static/style.css"`)

		header := newVisitor(t, h).post("/ui/sign-in", form, "Origin: https://example.org").Expect(303).Header
		cookie := header.Get("Set-Cookie")
		cookie = strings.Replace(cookie, firstMatch(t, `=(\w+);`, cookie), "", 1)
		if cookie != want || header.Get("Location") != path+"/ui/npm?name=ui" {
			t.Errorf("the headers are %v", header)
		}
	}
}

func FuzzReturnPath(f *testing.F) {
	for _, next := range []string{"/ui/npm?name=a", "//other.example.org", `/ui/../\other.example.org`, "/ui/?q=\r\n"} {
		f.Add(next)
	}

	f.Fuzz(func(t *testing.T, next string) {
		path := returnPath(next)
		parsed, err := url.Parse(path)
		if err != nil || parsed.Host != "" || !strings.HasPrefix(path, "/ui/") || strings.ContainsAny(parsed.Path, `.\`) {
			t.Errorf("%q leads to %q", next, path)
		}
	})
}
