package web

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer/wire"
)

const (
	desktopWidth = 1120
	phoneWidth   = 320
	heading      = `document.querySelector("h1").textContent`
	markup       = `"><img src=x onerror="document.title='ran'"><script>document.title='ran'</script>`
)

// startTeamHub returns a hub that looks like a team's, and its administrator.
func startTeamHub(t *testing.T) (*hubtest.Hub, hubtest.Client) {
	h := hubtest.Start(t, "[[quotas]]\nprefix = 'team/'\nlimit = '20MB'")
	lead, ci := h.User("lead", "administrator"), h.User("ci", "pusher")
	h.Run("peer", "add", "paris.example.org")
	pushOneOfEach(ci, "team")

	packages := strings.Fields("bash=5.2.15-2 build-essential=12.9 curl=7.88.1-10 gcc=4:12.2.0-3 " +
		"git=1:2.39.5-0 make=4.3-4.1 postgresql-15=15.8-0 python3=3.11.2-1")
	data := rig.Noise(1, 4<<20)
	first := debianTree(t, data, append(packages[2:6:6], "bash=5.2.14-1", "nano=7.2-1")...)
	second := debianTree(t, append(data, rig.Noise(2, 60<<10)...), packages...)

	lead.Push(first, "team/backend", "team/backend@stable")
	pushUpdate(t, ci, second, first)
	entry, _ := signedEntry(t, second, wire.Ref{Name: "team/backend", Tag: "latest"})
	ci.Do("PUT", "/tags/team/backend", entry).Expect(200)

	ci.PushImage("team/app", "v1.1", hubtest.NewImage(rig.Noise(3, 900<<10)))
	publish(ci, "@team/ui", "1.1.0", "Buttons, dials and the team's colours")
	return h, lead
}

// One browser serves all of these, since starting it takes longest.
func TestInChromium(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	h, lead := startTeamHub(t)

	b.load(chromedp.Navigate(h.URL + "/"))
	b.expect(heading, "Sign in")
	checkLooks(b, "sign-in")

	signInAndCopyByKeyboard(b, h, lead)
	makeAndRevokeATokenByKeyboard(b, h)

	for name, path := range map[string]string{
		"list": "/", "environment": "/ui/environment?name=team/backend", "image": "/ui/image?name=team/app",
		"npm": "/ui/npm?name=@team/ui", "maven": "/ui/maven?name=team/lib", "admin": "/ui/admin", "missing": "/ui/none",
	} {
		b.load(chromedp.Navigate(h.URL + path))
		checkLooks(b, name)
	}

	checkThatTextStaysText(b, h, lead)
	checkThatAnotherSiteCannotPost(b, h)
}

func signInAndCopyByKeyboard(b browser, h *hubtest.Hub, account hubtest.Client) {
	rig.Eventually(b.t, "the focus", func() bool { return b.text("document.activeElement.name") == "name" })
	b.load(chromedp.KeyEvent(account.Name + "\t" + account.Password + "\r"))
	b.expect(heading, "Repositories")
	b.expect("document.cookie", "")

	b.tabTo("[type=search]")
	b.load(chromedp.KeyEvent("back\r"))
	b.expect(`document.querySelectorAll(".repositories li").length`, "1")

	b.tabTo(".repositories a")
	b.load(chromedp.KeyEvent("\r"))
	b.expect(heading, "team/backend")

	b.tabTo(".snippet button")
	b.do(chromedp.KeyEvent("\r"))
	rig.Eventually(b.t, "the command to be on the clipboard", func() bool {
		return b.pasted() == "karapacectl pull --remote "+h.URL+" team/backend@latest"
	})
}

// pasted pastes into the search box, and returns what arrives there.
func (b browser) pasted() string {
	const box = `document.querySelector("[type=search]")`
	b.text(box + ".select()")

	_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{
		Type: "keyDown", Commands: []string{"paste"},
	})
	rig.Check(b.t, err)
	return b.text(box + ".value")
}

func makeAndRevokeATokenByKeyboard(b browser, h *hubtest.Hub) {
	b.tabTo(`header a[href$="/account"]`)
	b.load(chromedp.KeyEvent("\r"))

	b.tabTo("[name=note]")
	b.load(chromedp.KeyEvent("Build server\tteam/*\t\t \t\r"))
	bearer := "Authorization: Bearer " + b.text(`document.querySelector("#new-token code").textContent`)
	h.Get("/whoami", bearer).Expect(200, `"limits":{"read_only":true,"scopes":["team/*"]}`)
	checkLooks(b, "account")

	b.load(chromedp.Reload())
	b.expect(`document.querySelectorAll("button.danger").length`, "1")
	b.expect(`document.querySelector("[role=status]").textContent.includes("made already")`, "true")

	b.tabTo("button.danger")
	b.load(chromedp.KeyEvent("\r"))
	h.Get("/whoami", bearer).Expect(401, "revoked")
}

// poorContrast lists the elements whose text is below WCAG's ratio of 4.5 against what lies behind it.
const poorContrast = `(() => {
	const pen = new OffscreenCanvas(1, 1).getContext("2d", {willReadFrequently: true});
	const luminance = colours => {
		for (const colour of colours) { pen.fillStyle = colour; pen.fillRect(0, 0, 1, 1); }
		const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map(v => v / 255)
			.map(v => v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4);
		return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
	};
	const behind = e => e ? [...behind(e.parentElement), getComputedStyle(e).backgroundColor] : [];

	return [...document.querySelectorAll("body *")].filter(e => {
		if (!e.checkVisibility() || ![...e.childNodes].some(n => n.nodeType == 3 && n.data.trim())) return false;
		const ratio = luminance([getComputedStyle(e).color]) / luminance(behind(e));
		return Math.max(ratio, 1 / ratio) < 4.5;
	}).map(e => e.outerHTML);
})()`

// checkLooks shows the page in light, in dark and on the narrowest phone.
func checkLooks(b browser, name string) {
	b.t.Helper()
	const background = "getComputedStyle(document.body).backgroundColor"

	b.expect(`[...document.querySelectorAll("input:not([type=hidden], [hidden]), select")]
		.filter(e => !e.labels.length && !e.ariaLabel).map(e => e.name)`, "")
	b.expect(`performance.getEntriesByType("resource").map(r => r.name).filter(n => !n.startsWith(origin + "/"))`, "")

	b.prefer("dark")
	dark := b.text(background)
	b.expect(poorContrast, "")
	b.screenshot(name + "-dark")

	b.prefer("light")
	b.expect(poorContrast, "")
	b.screenshot(name + "-light")
	if b.text(background) == dark {
		b.t.Errorf("%s has the background %s in both schemes", name, dark)
	}

	b.do(chromedp.EmulateViewport(phoneWidth, 640))
	b.screenshot(name + "-phone")
	b.expect("document.documentElement.scrollWidth", fmt.Sprint(phoneWidth))
	b.do(chromedp.EmulateViewport(desktopWidth, 760))
}

func checkThatTextStaysText(b browser, h *hubtest.Hub, writer hubtest.Client) {
	// The original's registry takes any text as a name.
	name, e := "../"+markup+strings.Repeat("w", 100), debianTree(b.t, nil, "<b>bold</b>=<i>1")
	writer.Push(e)
	registry := wire.Registry{Entries: map[string]wire.Entry{name + "@" + markup: e.Entry()}}
	writer.Do("PUT", "/registry", storage.Encode(registry)).Expect(200)
	publish(writer, "planted", "1.0.0", markup)
	h.Run("token", "create", writer.Name, "--note", markup)

	environment := linkTo(storage.Repo{Protocol: storage.Environments, Name: name})
	for _, path := range []string{"/ui/?q=" + url.QueryEscape(markup), environment, "/ui/npm?name=planted", "/ui/account"} {
		b.load(chromedp.Navigate(h.URL + path))
		b.expect(`document.querySelectorAll("main :is(img, script, b, i)").length`, "0")
		b.expect(`document.querySelector("main").textContent.includes("<script>")`, "true")
		checkLooks(b, "markup")
	}

	// Even markup that got through would not run.
	b.text(`document.body.append(Object.assign(document.createElement("script"), {text: "document.title = 'ran'"}))`)
	b.expect(`document.title == "ran"`, "false")
}

// Another port of the same host gets the cookie sent along, so only the hub's own checks stand in its way.
func checkThatAnotherSiteCannotPost(b browser, h *hubtest.Hub) {
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!DOCTYPE html><form method="post" action="%s/ui/sign-out"><button>Win</button></form>`, h.URL)
	}))
	defer other.Close()

	b.load(chromedp.Navigate(other.URL))
	b.load(chromedp.KeyEvent("\t\r"))
	b.expect(heading, "Forbidden")

	b.load(chromedp.Navigate(h.URL + "/ui/account"))
	b.tabTo("header button.plain")
	b.load(chromedp.KeyEvent("\r"))
	b.expect(heading, "Sign in")
}
