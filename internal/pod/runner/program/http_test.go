package program

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/duopool/duopool/internal/pod/runner"
)

func TestWhichResponsesSucceed(t *testing.T) {
	web := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusTeapot)
		fmt.Fprint(w, r.Host, " ", r.Header.Get("Token"))
	}))
	web.Config.ErrorLog = log.New(io.Discard, "", 0)
	web.StartTLS()
	defer web.Close()
	t.Setenv("HOST", "name")
	t.Setenv("TOKEN", "t\n")
	for want, job := range map[string]runner.HTTPInstructions{
		"certificate":     {},
		"418":             {InsecureSkipVerify: true},
		"does not match":  {InsecureSkipVerify: true, SuccessCodes: []int32{418}, SuccessPattern: "other"},
		"<nil> on name t": {InsecureSkipVerify: true, SuccessCodes: []int32{418}, SuccessPattern: "^name"},
	} {
		var body strings.Builder
		job.URL, job.Headers = web.URL+"/secret", []runner.HTTPHeader{{Name: "host", Variable: "HOST"}, {Name: "Token", Variable: "TOKEN"}}
		if got := fmt.Sprint(sendRequest(t.Context(), &job, &body), " on ", body.String()); !strings.Contains(got, want) || strings.Contains(got, "secret") {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestRedirectNeverDropsTheBody(t *testing.T) {
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if code, err := strconv.Atoi(r.URL.Path[1:]); err == nil {
			http.Redirect(w, r, "/end", code)
		}
	}))
	defer web.Close()
	for request, succeeds := range map[[2]string]bool{{"get", "302"}: true, {"post", "307"}: true, {"post", "302"}: false} {
		if err := sendRequest(t.Context(), &runner.HTTPInstructions{Method: request[0], URL: web.URL + "/" + request[1], Body: "b"}, io.Discard); (err == nil) != succeeds {
			t.Errorf("%q: %v", request, err)
		}
	}
}
