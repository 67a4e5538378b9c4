package program

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
)

// archiveOf is not compressed, so that a test can change a byte of its content.
func archiveOf(t *testing.T, entries ...tar.Header) []byte {
	var out bytes.Buffer
	zipper, _ := gzip.NewWriterLevel(&out, gzip.NoCompression)
	archive := tar.NewWriter(zipper)
	for _, entry := range entries {
		content := map[bool]string{true: "price=100"}[entry.Linkname == ""]
		entry.Mode, entry.Size = 0o640, int64(len(content))
		err := archive.WriteHeader(&entry)
		if _, writeErr := archive.Write([]byte(content)); err != nil || writeErr != nil {
			t.Fatal(err, writeErr)
		}
	}
	if err := errors.Join(archive.Close(), zipper.Close()); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func rootWith(t *testing.T, name string, content []byte) *os.Root {
	root, err := os.OpenRoot(t.TempDir())
	if err != nil || root.WriteFile(name, content, 0o644) != nil {
		t.Fatal(err)
	}
	return root
}

func TestUnpack(t *testing.T) {
	two := archiveOf(t, tar.Header{Name: "a"}, tar.Header{Name: "b"})
	link := func(name, to string) tar.Header {
		return tar.Header{Name: name, Typeflag: tar.TypeSymlink, Linkname: to}
	}
	for name, c := range map[string]struct {
		archive []byte
		want    string
	}{
		"two files":                  {two, "<nil> in in/a in/b"},
		"one top entry":              {archiveOf(t, tar.Header{Name: "top/a"}), "<nil> in in/a"},
		"padded for a tape":          {slices.Concat(two, make([]byte, 5000)), "<nil> in in/a in/b"},
		"a hard link":                {archiveOf(t, tar.Header{Name: "a"}, tar.Header{Name: "b", Typeflag: tar.TypeLink, Linkname: "a"}), "<nil> in in/a in/b"},
		"only a link":                {archiveOf(t, link("l", "/etc")), "<nil> in in/l"},
		"no archive":                 {[]byte("text"), "<nil> in"},
		"a changed byte":             {bytes.ReplaceAll(two, []byte("price=1"), []byte("price=9")), "invalid checksum"},
		"no checksum":                {two[:len(two)-4], "the archive is damaged"},
		"cut at an entry's end":      {two[:15+1024], "the archive is damaged"},
		"a path that leaves":         {archiveOf(t, tar.Header{Name: "../out"}), "escapes"},
		"a write through a link out": {archiveOf(t, link("l", ".."), tar.Header{Name: "l/out"}), `unpacking "l/out"`},
	} {
		root := rootWith(t, "in", c.archive)
		got := fmt.Sprint(unpackArchive(root, "in"))
		_ = fs.WalkDir(root.FS(), "in", func(name string, _ fs.DirEntry, _ error) error { got += " " + name; return nil })
		if isSuccess := strings.HasPrefix(c.want, "<nil>"); (isSuccess && got != c.want) || !strings.Contains(got, c.want) {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestModeReachesInsideUnlessInnerModesAreKept(t *testing.T) {
	for keepInner, want := range map[bool]string{false: "drwx------ -rw-------", true: "drwx------ -rw-r-----"} {
		root := rootWith(t, "in", archiveOf(t, tar.Header{Name: "top/a"}))
		if err := errors.Join(unpackArchive(root, "in"), chmodFileOrFolder(root, "in", 0o600, keepInner)); err != nil {
			t.Fatal(err)
		}
		folder, _ := root.Stat("in")
		file, _ := root.Stat("in/a")
		if got := fmt.Sprint(folder.Mode(), file.Mode()); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
