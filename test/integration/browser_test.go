package integration

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/duopool/duopool/hack/browser"
	"github.com/duopool/duopool/hack/proc"
)

// userInterface is a `duopool ui` for the test's namespace.
type userInterface struct {
	*env
	process *proc.Process
	// address is the one that it printed, which has the token.
	address, origin, port, token string
}

func (e *env) startUI(flags ...string) *userInterface {
	e.Helper()
	name := "ui-" + rand.Text()
	process, address, err := e.StartUI(e.Context(), name, append([]string{"--port=0"}, flags...)...)
	e.Must(err)
	e.Cleanup(func() {
		process.Stop(10 * time.Second)
		if log := e.LogTail(name); strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
			e.Errorf("the UI raced or panicked:\n%s", log)
		}
	})
	parsed, err := url.Parse(address)
	e.Must(err)
	return &userInterface{e, process, address, "http://" + parsed.Host, parsed.Port(), strings.TrimPrefix(parsed.Fragment, "token=")}
}

// tab is a browser that shows a userInterface.
type tab struct {
	*userInterface
	browser *browser.Browser
}

// browse opens the printed address, as the user does first.
func (ui *userInterface) browse() *tab {
	ui.Helper()
	b, stop, err := browser.Start(ui.Context())
	if errors.Is(err, browser.ErrMissing) {
		ui.Skip(err)
	}
	ui.Must(err)
	ui.Cleanup(stop)
	t := &tab{ui, b}
	ui.Must(b.Open(ui.address))
	t.shows("h1", "Runs")
	return t
}

// open goes to a page by its plain link. NS stands for the namespace.
func (t *tab) open(path string) {
	t.Helper()
	t.Must(t.browser.Open(t.origin + strings.ReplaceAll(path, "NS", t.Namespace.Namespace)))
}

// awaits waits for an expression's value to have all the parts.
func (t *tab) awaits(expression string, parts ...string) {
	t.Helper()
	var got string
	met := false
	defer func() {
		if !met {
			page, _ := t.browser.EvaluateJavaScript("document.body.innerText")
			t.Logf("it is %q, on the page:\n%.3000s", got, page)
		}
	}()
	t.Eventually(fmt.Sprintf("%s to have %q", expression, parts), func() bool {
		got, _ = t.browser.EvaluateJavaScript(expression)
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

// shows waits for the elements that a selector finds to have all the parts in their text.
func (t *tab) shows(selector string, parts ...string) {
	t.Helper()
	t.awaits(fmt.Sprintf(`$$(%q).map((e) => e.innerText ?? e.textContent).join(" ")`, selector), parts...)
}

func (t *tab) holds(condition string) {
	t.Helper()
	t.awaits("Boolean("+condition+")", "true")
}

// press focuses an element and presses Enter, which no change of the layout can make miss.
func (t *tab) press(selector string) {
	t.Helper()
	t.focus(selector)
	t.types("\r")
}

func (t *tab) focus(selector string) {
	t.Helper()
	t.holds(fmt.Sprintf(`($(%q).focus(), document.activeElement === $(%[1]q))`, selector))
}

func (t *tab) types(keys string) {
	t.Helper()
	t.Must(t.browser.PressKeys(keys))
}
