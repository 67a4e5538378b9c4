package program

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"log"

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
