package store

import (
	"archive/tar"
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/duopool/duopool/internal/pod/runner"
)

func TestAKeptFileIsReadWholeOrNotAtAll(t *testing.T) {
	path, content := filepath.Join(t.TempDir(), "model"), bytes.Repeat([]byte("0123456"), chunkBytes/3)
	read := func(kept runner.FileKeptAfterRun) (*bytes.Buffer, error) {
		s, err := Open(t.Context(), runner.Location{URL: "file://" + path})
		if err != nil {
			t.Fatal(err)
		}
		out := &bytes.Buffer{}
		return out, s.WriteKeptFileAsTar(t.Context(), kept, out)
	}
	if _, err := read(runner.FileKeptAfterRun{}); !errors.Is(err, ErrNotFound) {
		t.Errorf("got %v", err)
	}
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := read(runner.FileKeptAfterRun{Bytes: 5}); err == nil || !strings.Contains(err.Error(), "overwritten") {
		t.Errorf("got %v", err)
	}
	if out, err := read(runner.FileKeptAfterRun{Folder: true}); err != nil || !bytes.Equal(out.Bytes(), content) {
		t.Errorf("a folder's archive has changed: %v", err)
	}
	out, err := read(runner.FileKeptAfterRun{Bytes: int64(len(content))})
	archive := tar.NewReader(out)
	header, headerErr := archive.Next()
	if got, readErr := io.ReadAll(archive); errors.Join(err, headerErr, readErr) != nil || header.Name != "." || !bytes.Equal(got, content) {
		t.Errorf("got %d bytes: %v", len(got), errors.Join(err, headerErr, readErr))
	}
}
