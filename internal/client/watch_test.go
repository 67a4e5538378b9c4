package client

import (
	"net/http"
	"net/http/httptest"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/rest"
)

func TestAWatchThatGetsNoAnswerCountsAsFailed(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer server.Close()
	c, err := New(&rest.Config{Host: server.URL})
	if err != nil {
		t.Fatal(err)
	}
	var answer error
	_, _ = c.ListWatch(ObjectQuery{Kind: PodKind}, func(err error) { answer = err }).WatchWithContext(t.Context(), metav1.ListOptions{})
	if answer == nil {
		t.Error("it passes for an answer")
	}
}
