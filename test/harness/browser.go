package harness

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/duopool/duopool/hack/browser"
	"github.com/duopool/duopool/hack/proc"
)

// UI is a `duopool ui` for the test's namespace.
type UI struct {
	*Namespace
	Process *proc.Process
	// Address is the one that it printed, which has the token.
	Address, Origin, Port, Token string
}

// ServeUI starts a UI, which is stopped when the test ends.
func (n *Namespace) ServeUI(flags ...string) *UI {
	n.Helper()
	name := "ui-" + rand.Text()
	process, address, err := n.StartUI(n.Context(), name, append([]string{"--port=0"}, flags...)...)
	n.Must(err)
	n.Cleanup(func() {
		process.Stop(10 * time.Second)
		if log := n.LogTail(name); strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
			n.Errorf("the UI raced or panicked:\n%s", log)
		}
	})
	parsed, err := url.Parse(address)
	n.Must(err)
	return &UI{n, process, address, "http://" + parsed.Host, parsed.Port(), strings.TrimPrefix(parsed.Fragment, "token=")}
}

// Tab is a browser that shows a UI.
type Tab struct {
	*UI
	Browser *browser.Browser
}

// Browse opens the printed address, as the user does first.
func (ui *UI) Browse() *Tab {
	ui.Helper()
	b, stop, err := browser.Start(ui.Context())
	if errors.Is(err, browser.ErrMissing) {
		ui.Skip(err)
	}
	ui.Must(err)
	ui.Cleanup(stop)
	t := &Tab{ui, b}
	ui.Must(b.Open(ui.Address))
	t.Shows("h1", "Runs")
	return t
}

// Open goes to a page by its plain link. NS stands for the namespace.
func (t *Tab) Open(path string) {
	t.Helper()
	t.Must(t.Browser.Open(t.Origin + strings.ReplaceAll(path, "NS", t.Namespace.Namespace)))
}

// Awaits waits for an expression's value to have all the parts.
func (t *Tab) Awaits(expression string, parts ...string) {
	t.Helper()
	var got string
	met := false
	defer func() {
		if !met {
			page, _ := t.Browser.EvaluateJavaScript("document.body.innerText")
			t.Logf("it is %q, on the page:\n%.3000s", got, page)
		}
	}()
	t.Eventually(fmt.Sprintf("%s to have %q", expression, parts), func() bool {
		got, _ = t.Browser.EvaluateJavaScript(expression)
		got = strings.Join(strings.Fields(got), " ")
		for _, part := range parts {
			if !strings.Contains(got, part) {
				return false
			}
		}
		return true
	})
	met = true
}

// Shows waits for the elements that a selector finds to have all the parts in their text.
func (t *Tab) Shows(selector string, parts ...string) {
	t.Helper()
	t.Awaits(fmt.Sprintf(`$$(%q).map((e) => e.innerText ?? e.textContent).join(" ")`, selector), parts...)
}

// Holds waits for a JavaScript condition to be true.
func (t *Tab) Holds(condition string) {
	t.Helper()
	t.Awaits("Boolean("+condition+")", "true")
}

// Press focuses an element and presses Enter, which no change of the layout can make miss.
func (t *Tab) Press(selector string) {
	t.Helper()
	t.Focus(selector)
	t.Types("\r")
}

// Focus waits for an element, and gives it the focus.
func (t *Tab) Focus(selector string) {
	t.Helper()
	t.Holds(fmt.Sprintf(`($(%q).focus(), document.activeElement === $(%[1]q))`, selector))
}

// Types presses keys.
func (t *Tab) Types(keys string) {
	t.Helper()
	t.Must(t.Browser.PressKeys(keys))
}

// Lacks waits for the elements that a selector finds to have none of the parts in their text.
func (t *Tab) Lacks(selector string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		t.Holds(fmt.Sprintf(`!$$(%q).some((e) => e.innerText.includes(%q))`, selector, part))
	}
}

// Screenshots saves what the page shows in a wide window, a narrow one and on a phone, if DUOPOOL_SCREENSHOTS names a folder. It always
// checks that the page is no wider than the window.
func (t *Tab) Screenshots(name string) {
	t.Helper()
	for _, size := range [][2]int64{{390, 800}, {900, 800}, {1440, 900}} {
		t.Must(t.Browser.Resize(size[0], size[1]))
		t.Holds(fmt.Sprintf("innerWidth === %d && document.documentElement.scrollWidth <= innerWidth", size[0]))
		if folder := os.Getenv("DUOPOOL_SCREENSHOTS"); folder != "" {
			t.Must(t.Browser.Screenshot(filepath.Join(folder, fmt.Sprintf("%s-%d.png", name, size[0]))))
		}
	}
}
