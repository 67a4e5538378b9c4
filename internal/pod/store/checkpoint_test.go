package store

import (
	"errors"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestACheckpointIsStoredWholeOrNotAtAll(t *testing.T) {
	b := newBucket(t)
	s, first, second, unchanged := b.at("checkpoints"), oddFolder(t), t.TempDir(), func() bool { return true }
	s.RetryTimeout = 1
	expectRestored := func(from string) {
		t.Helper()
		into := t.TempDir()
		if found, err := s.RestoreCheckpoint(t.Context(), into); !found || err != nil {
			t.Fatalf("found %t: %v", found, err)
		}
		if diff := cmp.Diff(describe(t, from)[1:], describe(t, into)[1:]); diff != "" {
			t.Error(diff)
		}
	}
	if found, err := s.RestoreCheckpoint(t.Context(), t.TempDir()); found || err != nil {
		t.Fatalf("found %t in an empty store: %v", found, err)
	}
	check(t, errors.Join(s.SaveCheckpoint(t.Context(), first, 2, 1, unchanged), os.WriteFile(second+"/state", []byte("later"), 0o600)))
	expectRestored(first)

	if err := s.SaveCheckpoint(t.Context(), second, 2, 2, func() bool { return false }); !errors.Is(err, ErrChanged) {
		t.Errorf("a folder that has changed: %v", err)
	}
	if err := s.SaveCheckpoint(t.Context(), second, 1, 9, unchanged); err == nil {
		t.Error("an earlier attempt has replaced the checkpoint")
	}
	b.inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, latestCheckpoint) {
			w.WriteHeader(http.StatusForbidden)
		} else {
			pass.ServeHTTP(w, r)
		}
	})
	if err := s.SaveCheckpoint(t.Context(), second, 2, 3, unchanged); err == nil {
		t.Error("a refused write passed for a checkpoint")
	}
	expectRestored(first)

	b.fault.Store(nil)
	check(t, s.SaveCheckpoint(t.Context(), second, 3, 1, unchanged))
	expectRestored(second)
	for _, key := range must(server.ListObjectKeys(t.Context(), b.name)) {
		if strings.Contains(key, "2-0000000001") {
			t.Errorf("%s has outlived its checkpoint", key)
		}
	}
}
