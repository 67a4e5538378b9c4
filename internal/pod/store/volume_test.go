package store

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"os"
	"testing"

	"github.com/duopool/duopool/internal/pod/runner"
)

func TestAVolumeHoldsPackedExportsAndLogs(t *testing.T) {
	folder, source := t.TempDir(), t.TempDir()
	at := func(key string) *Store {
		return must(Open(t.Context(), runner.Location{URL: "file://" + folder + "/" + key}))
	}
	check(t, errors.Join(os.WriteFile(source+"/wanted", noise(9), 0o644), os.WriteFile(source+"/other", nil, 0o644)))
	own := at("run")
	stored := must(own.UploadPaths(t.Context(), "f", source, []string{"wanted"}))
	check(t, own.ExportAsArchive(t.Context(), runner.UploadRef{Key: "f", Checksum: stored.Checksum}, at("packed"), "ns", "top"))
	root := tempRoot(t)
	check(t, at("packed").DownloadPlainObjects(t.Context(), root, "in", "ns"))
	archive := tar.NewReader(must(gzip.NewReader(bytes.NewReader(must(root.ReadFile("in"))))))
	if first, second := must(archive.Next()), must(archive.Next()); first.Name != "top" || second.Name != "top/wanted" || stored.Count != 2 {
		t.Errorf("got %q and %q, of %d entries", first.Name, second.Name, stored.Count)
	}

	var log bytes.Buffer
	check(t, errors.Join(own.Put(t.Context(), "log/2", []byte("b")), own.Put(t.Context(), "log/1", []byte("a")), own.Put(t.Context(), "log/3"+unfinishedSuffix, []byte("c"))))
	if check(t, own.ConcatenateObjects(t.Context(), "log", &log)); log.String() != "ab" {
		t.Errorf("the log is %q", log.String())
	}
	if check(t, own.RemoveAll(t.Context())); !errors.Is(own.ConcatenateObjects(t.Context(), "log", &log), ErrNotFound) {
		t.Error("the log outlives its run")
	}
}
