package integration

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/hack/proc"
)

func TestUIHasOnlyTheUsersRights(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", "suspend: true\n"+fanOut(1, "duration: {a: 1s}"))
	e.MustKubectl("create", "role", "look", "--verb=get,list,watch", "--resource=workflows.duopool.io")
	e.MustKubectl("create", "rolebinding", "look", "--role=look", "--user=reader")
	b := e.ServeUI("--as=reader").Browse()
	b.Shows(".notice", "You may not list workflows in the namespace default")
	b.Focus("[name=namespace]")
	b.Holds("(document.activeElement.select(), true)")
	b.Types(e.Namespace.Namespace + "\r")
	b.Press("a.name")
	b.Shows("h1", "Suspended")
	b.Holds(`!$("[data-post]")`)
}

func TestUIKeepsOtherUsersAndPagesOut(t *testing.T) {
	e := idle(t)
	e.ApplyWorkflow("private", fanOut(1, "duration: {a: 1s}"))
	ui := e.ServeUI("-n", e.Namespace.Namespace)
	cancel := "/live/runs/" + e.Namespace.Namespace + "/private/cancel"
	ask := func(method, path, host string, header http.Header) (int, string) {
		request, err := http.NewRequestWithContext(e.Context(), method, ui.Origin+path, nil)
		e.Must(err)
		request.Header, request.Host = header, host
		response, err := http.DefaultClient.Do(request)
		e.Must(err)
		defer response.Body.Close()
		line, _ := bufio.NewReader(response.Body).ReadString('\n')
		return response.StatusCode, line
	}
	right := []string{"Bearer " + ui.Token}
	for _, c := range []struct {
		method, path, host string
		header             http.Header
		want               int
	}{
		{"GET", "/live/page/runs", "", nil, http.StatusUnauthorized},
		{"GET", "/live/log/" + e.Namespace.Namespace + "/private", "", http.Header{"Authorization": {"Bearer "}}, http.StatusUnauthorized},
		{"POST", cancel, "", http.Header{"Authorization": {"Bearer wrong"}}, http.StatusUnauthorized},
		{"GET", "/live/page/runs", "rebound.example:" + ui.Port, http.Header{"Authorization": right}, http.StatusForbidden},
		{"POST", cancel, "", http.Header{"Authorization": right, "Sec-Fetch-Site": {"same-site"}}, http.StatusForbidden},
		{"GET", cancel, "", http.Header{"Authorization": right}, http.StatusMethodNotAllowed},
	} {
		if code, body := ask(c.method, c.path, c.host, c.header); code != c.want || strings.Contains(body, "private") {
			t.Errorf("%+v: %d %s", c, code, body)
		}
	}
	if _, body := ask("GET", "/live/page/runs", "", http.Header{"Authorization": right}); !strings.Contains(body, "private") {
		t.Errorf("with the token: %s", body)
	}
	if host, _, _ := net.SplitHostPort(strings.TrimPrefix(ui.Origin, "http://")); !net.ParseIP(host).IsLoopback() {
		t.Errorf("it listens on %s", host)
	}

	// Another server on the same host is visited by a browser that has the token.
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `<!doctype html><p>%s</p><script>
			const tries = [fetch("%s/live/page/runs").then((r) => r.text()), fetch("%[2]s%s", {method: "POST", mode: "no-cors", credentials: "include"})];
			Promise.allSettled(tries).then(([read]) => document.body.append("read: " + read.status + JSON.stringify(localStorage)))</script>`, r.Header, ui.Origin, cancel)
	}))
	defer other.Close()
	b := ui.Browse()
	e.Must(b.Browser.Open(other.URL))
	b.Shows("body", "read: rejected{}")
	b.Holds(fmt.Sprintf("!document.body.innerText.includes(%q)", ui.Token))
	e.Must(b.Browser.Open(ui.Origin + "/#token=wrong"))
	if b.Shows(".runs", "private"); e.Workflow("private").Spec.Cancel {
		t.Error("another page has cancelled the run")
	}
}

func TestUIOpensALinkWithoutPuttingTheTokenInArguments(t *testing.T) {
	e := idle(t)
	if runtime.GOOS != "linux" {
		t.Skip("elsewhere this would open a real browser")
	}
	bin := t.TempDir()
	e.Must(os.WriteFile(filepath.Join(bin, "xdg-open"), []byte("#!/bin/sh\necho \"$1\" >"+bin+"/tmp; mv "+bin+"/tmp "+bin+"/opened\n"), 0o700))
	cmd := exec.Command(e.ProgramPath("duopool"), "ui", "--port=0", "--kubeconfig="+e.Kubeconfig, "http://127.0.0.1:1/runs/a/b?task=c#token=theirs")
	cmd.Env = append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"))
	ui, err := proc.Start(cmd, filepath.Join(bin, "log"))
	e.Must(err)
	defer ui.Stop(10 * time.Second)
	e.Eventually("the browser to be opened", func() bool { return fileExists(bin + "/opened") })
	opened, _ := os.ReadFile(bin + "/opened")
	file := strings.TrimSpace(strings.TrimPrefix(string(opened), "file://"))
	content, err := os.ReadFile(file)
	e.Must(err)
	if info, _ := os.Stat(file); info.Mode().Perm() != 0o600 || !regexp.MustCompile(`:\d\d+/runs/a/b\?task=c#token=[A-Z0-9]{26}"`).Match(content) {
		t.Errorf("%s has the mode %s and holds %s", file, info.Mode(), content)
	}
}

func fileExists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
