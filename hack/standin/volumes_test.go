package standin

import "testing"

func TestOnlyPathsInAMountAreRedirected(t *testing.T) {
	got := rewritePaths(`/in; cat /in/*/n /in/deep/x /inner a/in >/in/"$x" {"path":"/in/"}`, map[string]string{"/in": "/v/1", "/in/deep": "/v/2"})
	if want := `/v/1; cat /v/1/*/n /v/2/x /inner a/in >/v/1/"$x" {"path":"/v/1/"}`; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
