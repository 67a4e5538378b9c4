package store

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/duopool/duopool/hack/s3server"
	"github.com/duopool/duopool/internal/pod/runner"
)

var (
	server *s3server.Server

	otherURL    = flag.String("store", "", "the `URL` of one more store to test, such as an emulator")
	otherSecret = flag.String("secret", "", "a `folder` with the keys of its Secret")
)

func TestMain(m *testing.M) {
	if flag.Parse(); testing.Short() {
		return
	}
	dir, err := os.MkdirTemp("", "duopool-s3-")
	if err == nil {
		defer os.RemoveAll(dir)
		server, err = s3server.Start(context.Background(), dir, "127.0.0.1")
	}
	if err != nil {
		panic(err)
	}
	defer server.Stop()
	m.Run()
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func secretOf(t *testing.T, keys map[string]string) string {
	dir := t.TempDir()
	for key, value := range keys {
		check(t, os.WriteFile(filepath.Join(dir, key), []byte(value+"\n"), 0o600))
	}
	return dir
}

type fault func(w http.ResponseWriter, r *http.Request, pass http.Handler)

// testBucket is one of the real server's, behind a proxy that can misbehave.
type testBucket struct {
	*testing.T
	name, endpoint string
	fault          atomic.Pointer[fault]
	sent           atomic.Int64
}

func newBucket(t *testing.T) *testBucket {
	b := &testBucket{T: t, name: must(server.NewBucket(t.Context()))}
	pass := &httputil.ReverseProxy{
		ErrorLog: log.New(io.Discard, "", 0),
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(must(url.Parse(server.Endpoint)))
			r.Out.Host = r.In.Host
		},
		ModifyResponse: func(r *http.Response) error { b.sent.Add(max(r.ContentLength, 0)); return nil },
	}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if f := b.fault.Load(); f != nil {
			(*f)(w, r, pass)
		} else {
			pass.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(proxy.Close)
	b.endpoint = proxy.URL
	return b
}

func (b *testBucket) inject(f fault) { b.fault.Store(&f) }

func (b *testBucket) at(key string) *Store {
	return must(Open(b.Context(), runner.Location{URL: "s3://" + b.name + "/" + key + "?endpoint=" + b.endpoint, Secret: secretOf(b.T, server.CredentialsSecretData())}))
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

// oddFolder has what an archive must keep.
func oddFolder(t *testing.T) string {
	dir := t.TempDir()
	for name, size := range map[string]int{
		"big": 2*chunkBytes + 1, "empty": 0, "a/b/c": 10, "a/b.c": 11, "a-b/c": 12, "a b\n\\%41?#": 13, "\xff\xfe": 14, "-rf": 15, "日本/" + strings.Repeat("x", 255): 16, "..a": 17,
	} {
		check(t, errors.Join(os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755), os.WriteFile(filepath.Join(dir, name), noise(size), 0o644)))
	}
	check(t, errors.Join(
		os.Mkdir(dir+"/nothing", 0o710), os.Chmod(dir+"/big", 0o444), os.Chmod(dir+"/-rf", 0o751), os.Chmod(dir+"/a/b", 0o750),
		os.Symlink("/etc/passwd", dir+"/absolute"), os.Symlink("../../..", dir+"/a/up"), os.Symlink("gone", dir+"/dangling"), os.Symlink("a", dir+"/to-a")))
	return dir
}

// describe lists all that is at a path.
func describe(t *testing.T, root string) (all []string) {
	check(t, filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		link, _ := os.Readlink(path)
		line := fmt.Sprintf("%q %s %s", strings.TrimPrefix(path, root), info.Mode(), link)
		if info.Mode().IsRegular() {
			line += fmt.Sprint(checksum(must(os.ReadFile(path))), info.Size(), info.ModTime().UnixNano())
		}
		all = append(all, line)
		return nil
	}))
	return all
}

func upload(t *testing.T, s *Store, path string) runner.UploadRef {
	t.Helper()
	stored, err := s.Upload(t.Context(), "f", path)
	check(t, err)
	return runner.UploadRef{Key: "f", Checksum: stored.Checksum}
}

func tempRoot(t *testing.T) *os.Root { return must(os.OpenRoot(t.TempDir())) }

func expectDownload(t *testing.T, s *Store, ref runner.UploadRef, source, subPath string) {
	t.Helper()
	root := tempRoot(t)
	check(t, s.Download(t.Context(), ref, subPath, root, "in"))
	if diff := cmp.Diff(describe(t, filepath.Join(source, subPath)), describe(t, root.Name()+"/in")); diff != "" || len(must(os.ReadDir(root.Name()))) != 1 {
		t.Errorf("subPath %q: %s", subPath, diff)
	}
}

func TestFoldersComeBackAsTheyWere(t *testing.T) {
	source, volume := oddFolder(t), must(Open(t.Context(), runner.Location{URL: "file://" + t.TempDir() + "/run"}))
	stores := []*Store{volume, newBucket(t).at("run")}
	if *otherURL != "" {
		stores = append(stores, must(Open(t.Context(), runner.Location{URL: *otherURL, Secret: *otherSecret})))
	}
	ref := upload(t, stores[len(stores)-1], source)
	for i, s := range stores {
		if i < len(stores)-1 {
			check(t, stores[len(stores)-1].CopyTo(t.Context(), ref, s))
		}
		for _, subPath := range []string{"", "a", "a/b", "a/b.c", "big", "nothing", "empty", "\xff\xfe"} {
			expectDownload(t, s, ref, source, subPath)
		}
		for _, subPath := range []string{"a/c", "bi", "zzz"} {
			if err := s.Download(t.Context(), ref, subPath, tempRoot(t), "in"); !errors.Is(err, ErrNoSuchPath) {
				t.Errorf("%s: %v", subPath, err)
			}
		}
		// An optional input must not take this for a path that is absent.
		if err := s.Download(t.Context(), ref, "to-a/b", tempRoot(t), "in"); errors.Is(err, ErrNoSuchPath) || !strings.Contains(fmt.Sprint(err), "link") {
			t.Errorf("through a link: %v", err)
		}
		check(t, s.RemoveAll(t.Context()))
		if err := s.Download(t.Context(), ref, "", tempRoot(t), "in"); !errors.Is(err, ErrNotFound) {
			t.Errorf("after RemoveAll: %v", err)
		}
	}
}

func TestSmallFilesArePackedAndOneIsFetchedAlone(t *testing.T) {
	source, b := t.TempDir(), newBucket(t)
	for i := range 600 {
		check(t, os.WriteFile(fmt.Sprintf("%s/%03d", source, i), noise(20_000+i), 0o600))
	}
	ref := upload(t, b.at(""), source)
	if keys := must(server.ListObjectKeys(t.Context(), b.name)); len(keys) != 3 {
		t.Errorf("it is stored as %v", keys)
	}
	b.sent.Store(0)
	if expectDownload(t, b.at(""), ref, source, "200"); b.sent.Load() > 100_000 {
		t.Errorf("it read %d bytes", b.sent.Load())
	}
}

func TestStoreThatMisbehavesIsRetried(t *testing.T) {
	source, b := oddFolder(t), newBucket(t)
	var requests atomic.Int32
	b.inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		answer := httptest.NewRecorder()
		switch n := requests.Add(1); {
		case n%2 == 0:
			pass.ServeHTTP(w, r)
		case n%3 == 0:
			http.Error(w, "<Error><Code>SlowDown</Code></Error>", http.StatusServiceUnavailable)
		default:
			// The request goes through, and half its answer is lost.
			pass.ServeHTTP(answer, r)
			if half := answer.Body.Len() / 2; half > 0 {
				w.Header().Set("Content-Length", fmt.Sprint(answer.Body.Len()))
				w.WriteHeader(answer.Code)
				_, _ = w.Write(answer.Body.Bytes()[:half])
			}
			panic(http.ErrAbortHandler)
		}
	})
	expectDownload(t, b.at(""), upload(t, b.at(""), source), source, "")
}

func TestDamagedDataIsRefused(t *testing.T) {
	source, folder := oddFolder(t), t.TempDir()
	s := must(Open(t.Context(), runner.Location{URL: "file://" + folder}))
	s.RetryTimeout = 0
	ref := upload(t, s, source)
	for name, offset := range map[string]int{"manifest": 20, "00000000": 20, "00000001": chunkBytes / 2} {
		path := filepath.Join(folder, "f", name)
		data := must(os.ReadFile(path))
		data[offset] ^= 1
		check(t, os.WriteFile(path, data, 0o600))
		copies := must(Open(t.Context(), runner.Location{URL: "file://" + t.TempDir()}))
		for _, err := range []error{s.Download(t.Context(), ref, "", tempRoot(t), "in"), s.CopyTo(t.Context(), ref, copies), s.WriteTar(t.Context(), ref, "", io.Discard)} {
			if !strings.Contains(fmt.Sprint(err), "checksum") {
				t.Errorf("%s: %v", name, err)
			}
		}
		if _, _, err := copies.readManifest(t.Context(), ref); !errors.Is(err, ErrNotFound) {
			t.Errorf("a damaged copy has a manifest: %v", err)
		}
		data[offset] ^= 1
		check(t, os.WriteFile(path, data, 0o600))
	}
}

func TestNothingIsWrittenOutsideTheTarget(t *testing.T) {
	for _, pieces := range [][]filePiece{
		{{Path: []byte("../beside")}},
		{{Path: []byte("link"), Mode: fs.ModeSymlink, Link: []byte("..")}, {Path: []byte("link/beside")}},
		{{Path: []byte("link"), Mode: fs.ModeSymlink, Link: []byte("..")}, {Path: []byte("link/beside"), Mode: fs.ModeSymlink, Link: []byte("x")}},
	} {
		root := tempRoot(t)
		d := &downloader{root: root, target: "in", unfinished: map[string]filePiece{}}
		err := errors.Join(d.writePieces(pieces, strings.NewReader("")), d.createLinksAndSetModes())
		if _, missing := root.Lstat("beside"); err == nil || missing == nil {
			t.Errorf("%+v: %v", pieces, err)
		}
	}
}

func TestFailuresNameTheCause(t *testing.T) {
	b, wrong := newBucket(t), secretOf(t, map[string]string{"AWS_ACCESS_KEY_ID": server.AccessKey, "AWS_SECRET_ACCESS_KEY": "wrong"})
	put := func(bucket, secret string) error {
		s, err := Open(t.Context(), runner.Location{URL: "s3://" + bucket + "?endpoint=" + b.endpoint, Secret: secret})
		if err != nil {
			return err
		}
		return s.CheckWritable(t.Context())
	}
	full := filePiece{Length: 1, Checksum: checksum([]byte("x"))}
	failures := map[string]error{
		"SignatureDoesNotMatch (HTTP 403); check the credentials": put(b.name, wrong),
		"NoSuchBucket (HTTP 404); create the bucket":              put("absent", secretOf(t, server.CredentialsSecretData())),
		"needs the keys AWS_ACCESS_KEY_ID":                        put(b.name, t.TempDir()),
		"neither an object nor a folder":                          b.at("absent").DownloadPlainObjects(t.Context(), tempRoot(t), "in", "ns"),
		"another namespace's files":                               b.at("x/duopool.io/other/runs").DownloadPlainObjects(t.Context(), tempRoot(t), "in", "ns"),
	}
	if disk, err := os.OpenFile("/dev/full", os.O_WRONLY, 0); err == nil {
		defer disk.Close()
		failures["the disk is full"] = b.at("").retry(t.Context(), "reading", func(context.Context) error { return full.copyAndVerify(disk, strings.NewReader("x"), nil) })
	}
	b.inject(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { w.WriteHeader(http.StatusBadGateway) })
	impatient := b.at("")
	impatient.RetryTimeout = time.Nanosecond
	failures["gave up after"] = impatient.Put(t.Context(), "k", nil)
	for want, err := range failures {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestExportAndImport(t *testing.T) {
	source, b := t.TempDir(), newBucket(t)
	check(t, errors.Join(os.MkdirAll(source+"/a b", 0o755), os.WriteFile(source+"/a b/%41", noise(9), 0o644), os.WriteFile(source+"/big", noise(5*chunkBytes), 0o644)))
	own := b.at("duopool.io/ns/runs/1")
	roundTrip := func(path, key string) string {
		root := tempRoot(t)
		check(t, own.ExportAsPlainObjects(t.Context(), upload(t, own, path), b.at(key), "ns"))
		check(t, b.at(key).DownloadPlainObjects(t.Context(), root, "in", "ns"))
		return root.Name() + "/in"
	}
	folder := roundTrip(source, "plain")
	for got, want := range map[string][]byte{folder + "/big": noise(5 * chunkBytes), folder + "/a b/%41": noise(9), roundTrip(source+"/a b/%41", "one.tar"): noise(9)} {
		if !bytes.Equal(must(os.ReadFile(got)), want) {
			t.Errorf("%s differs", got)
		}
	}

	check(t, errors.Join(os.Remove(source+"/big"), os.Symlink("a b", source+"/link")))
	if err := own.ExportAsPlainObjects(t.Context(), upload(t, own, source), b.at("links"), "ns"); !strings.Contains(fmt.Sprint(err), "end the URL in .tar") {
		t.Error(err)
	}
	var names []string
	for archive := tar.NewReader(must(os.Open(roundTrip(source, "all.tar")))); len(names) < 4; {
		header := must(archive.Next())
		names = append(names, header.Name+header.Linkname)
	}
	if got := strings.Join(names, ","); got != ".,a b,a b/%41,linka b" {
		t.Error(got)
	}

	// A whole bucket is fetched without what other namespaces have in it.
	check(t, b.at("duopool.io/other").Put(t.Context(), "secret", []byte("x")))
	root := tempRoot(t)
	check(t, b.at("duopool.io").DownloadPlainObjects(t.Context(), root, "in", "ns"))
	if entries := must(os.ReadDir(root.Name() + "/in")); len(entries) != 1 || entries[0].Name() != "ns" {
		t.Errorf("got %v", entries)
	}
}

func TestImportFromWeb(t *testing.T) {
	var requests atomic.Int32
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Length", "5")
		switch n := requests.Add(1); {
		case r.URL.Path != "/model":
			w.WriteHeader(http.StatusNotFound)
		case n == 1:
			_, _ = io.WriteString(w, "ab")
		default:
			_, _ = io.WriteString(w, "whole")
		}
	}))
	defer web.Close()
	root := tempRoot(t)
	check(t, ImportFromWeb(t.Context(), runner.Location{URL: web.URL + "/model"}, root, "in", t.Logf))
	err := ImportFromWeb(t.Context(), runner.Location{URL: web.URL + "/other?token=secret"}, root, "in", t.Logf)
	if got := string(must(root.ReadFile("in"))); got != "whole" || !errors.Is(err, ErrNotFound) || strings.Contains(err.Error(), "secret") {
		t.Error(got, err)
	}
}
