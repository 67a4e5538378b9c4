// Package browser drives a headless Chromium, for the tests and the benchmarks of the web UI.
package browser

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"

	"github.com/chromedp/chromedp"
)

// ErrMissing means that no browser is installed.
var ErrMissing = errors.New("chromium is not on PATH")

// Browser is one tab of a browser with a new profile.
type Browser struct{ ctx context.Context }

// Start starts a browser that can reach only loopback. It ends with ctx, or when stop is called.
func Start(ctx context.Context) (_ *Browser, stop func(), _ error) {
	program, err := exec.LookPath("chromium")
	if err != nil {
		return nil, nil, ErrMissing
	}
	opts := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(program), chromedp.DisableGPU, chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, stopProgram := chromedp.NewExecAllocator(ctx, opts...)
	ctx, stopTab := chromedp.NewContext(ctx)
	stop = func() {
		stopTab()
		stopProgram()
	}
	if err := chromedp.Do(ctx, chromedp.EmulateViewport(1440, 900)); err != nil {
		stop()
		return nil, nil, err
	}
	return &Browser{ctx}, stop, nil
}

// Open loads a URL. It goes to a blank page first, so that the page is loaded again even if it is already open.
func (b *Browser) Open(address string) error {
	return chromedp.Do(b.ctx, chromedp.Navigate("about:blank"), chromedp.Navigate(address))
}

// EvaluateJavaScript returns the value of a JavaScript expression as text. In the expression, $ finds one element and $$ finds all.
func (b *Browser) EvaluateJavaScript(expression string) (string, error) {
	const helpers = "const $ = (s) => document.querySelector(s), $$ = (s) => [...document.querySelectorAll(s)];"
	return chromedp.Run(b.ctx, chromedp.Evaluate[string]("(() => {"+helpers+"return String("+expression+") })()"))
}

// Click clicks the middle of an element with the mouse.
func (b *Browser) Click(selector string) error {
	x, y, err := b.Middle(selector)
	if err != nil {
		return err
	}
	return b.ClickAt(x, y, 1)
}

// ClickAt clicks a point of the window. count is 2 for the second click of a double click, and otherwise 1.
func (b *Browser) ClickAt(x, y float64, count int) error {
	return chromedp.Do(b.ctx, chromedp.MouseClickXY(x, y, chromedp.ClickCount(count)))
}

// Middle scrolls an element into view, and returns its middle.
func (b *Browser) Middle(selector string) (x, y float64, err error) {
	middle, err := b.EvaluateJavaScript(fmt.Sprintf(`(e => { e.scrollIntoView({block: "nearest"}); const r = e.getBoundingClientRect(); return [r.x + r.width / 2, r.y + r.height / 2].join(" ") })($(%q))`, selector))
	if err == nil {
		_, err = fmt.Sscan(middle, &x, &y)
	}
	if err != nil {
		return 0, 0, fmt.Errorf("finding %s: %w", selector, err)
	}
	return x, y, nil
}

// Resize changes the size of the window.
func (b *Browser) Resize(width, height int64) error {
	return chromedp.Do(b.ctx, chromedp.EmulateViewport(width, height))
}

// PressKeys presses keys.
func (b *Browser) PressKeys(keys string) error { return chromedp.Do(b.ctx, chromedp.KeyEvent(keys)) }

// Screenshot writes what the window shows to a PNG file.
func (b *Browser) Screenshot(path string) error {
	picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	if err != nil {
		return err
	}
	return os.WriteFile(path, picture, 0o644)
}
