package web

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"karapace.org/karapace/internal/dev/rig"
)

// browser is one tab of a headless Chromium.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(rig.Require(t, "chromium")),
		chromedp.UserDataDir(rig.TempDir(t)),
		chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),

		// With the defaults, these keep it from calling its maker.
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)

	// The limit only stops a hung test.
	ctx, cancel := context.WithTimeout(context.Background(), 8*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)

	b := browser{t, ctx}
	b.do(chromedp.EmulateViewport(desktopWidth, 760))
	return b
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	rig.Check(b.t, chromedp.Do(b.ctx, steps...))
}

// load does something that leads to another page, and waits for that.
func (b browser) load(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	_, err := chromedp.RunResponse(b.ctx, steps...)
	rig.Check(b.t, err)
}

// text returns the value of a JavaScript expression as a string.
func (b browser) text(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	rig.Check(b.t, err)
	return value
}

func (b browser) expect(expression, want string) {
	b.t.Helper()
	if got := b.text(expression); got != want {
		b.t.Fatalf("on %s, %s is %q, want %q", b.text("location"), expression, got, want)
	}
}

// tabTo presses Tab until an element has the focus, which must then show.
func (b browser) tabTo(selector string) {
	b.t.Helper()
	for range 80 {
		b.do(chromedp.KeyEvent("\t"))
		if b.text("document.activeElement.matches(`"+selector+"`)") == "true" {
			b.expect("getComputedStyle(document.activeElement).outlineStyle", "solid")
			return
		}
	}
	b.t.Fatalf("Tab does not reach %s on %s", selector, b.text("location"))
}

func (b browser) prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	rig.Check(b.t, err)
}

// screenshot saves the page if KARAPACE_TEST_SCREENSHOTS names a folder.
func (b browser) screenshot(name string) {
	dir := os.Getenv("KARAPACE_TEST_SCREENSHOTS")
	if dir == "" {
		return
	}

	image, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
	rig.Check(b.t, err)
	rig.Check(b.t, os.WriteFile(filepath.Join(dir, name+".png"), image, 0o644))
}
