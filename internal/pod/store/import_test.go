package store

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/google/go-cmp/cmp"

	"github.com/duopool/duopool/internal/pod/runner"
)

func gzipped(data []byte) []byte {
	var out bytes.Buffer
	zipper := gzip.NewWriter(&out)
	_, _ = zipper.Write(data)
	_ = zipper.Close()
	return out.Bytes()
}

// imported returns the files that an import gives, by their paths from "in".
func imported(t *testing.T, s *Store) map[string]string {
	t.Helper()
	root, files := tempRoot(t), map[string]string{}
	check(t, s.DownloadPlainObjects(t.Context(), root, "in", "ns"))
	check(t, fs.WalkDir(root.FS(), "in", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name] = string(must(root.ReadFile(name)))
		}
		return err
	}))
	return files
}

func TestOddKeysKeepTheirNames(t *testing.T) {
	b, want := newBucket(t), map[string]string{}
	for _, name := range []string{"v1../b", "__0x41__", "a+b c", "100%", "q?x#y", "ü/ö"} {
		check(t, b.at("data").Put(t.Context(), name, []byte(name)))
		want["in/"+name] = name
	}
	if diff := cmp.Diff(want, imported(t, b.at("data"))); diff != "" {
		t.Error(diff)
	}
}

func TestFolderThatCannotBeReadWholeIsNotAbsent(t *testing.T) {
	b := newBucket(t)
	for i := range 20 {
		check(t, b.at("data").Put(t.Context(), fmt.Sprint(i), []byte("x")))
	}
	for want, f := range map[string]fault{
		`"data/7"`: func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			if strings.HasSuffix(r.URL.Path, "/7") {
				http.Error(w, "<Error><Code>NoSuchKey</Code></Error>", http.StatusNotFound)
				return
			}
			pass.ServeHTTP(w, r)
		},
		"listed only some": func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			if r.URL.Query().Has("list-type") {
				_, _ = io.WriteString(w, "<ListBucketResult><IsTruncated>true</IsTruncated><Contents><Key>data/0</Key><Size>1</Size></Contents></ListBucketResult>")
				return
			}
			pass.ServeHTTP(w, r)
		},
	} {
		b.inject(f)
		if err := b.at("data").DownloadPlainObjects(t.Context(), tempRoot(t), "in", "ns"); errors.Is(err, ErrAbsent) || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestZippedObjectComesAsItIsStored(t *testing.T) {
	b, stored := newBucket(t), gzipped(bytes.Repeat([]byte("1,2,3\n"), 20000))
	check(t, b.at("").Put(t.Context(), "rows.csv", stored))
	b.inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		w.Header().Set("Content-Encoding", "gzip")
		pass.ServeHTTP(w, r)
	})
	for provider, s := range map[string]*Store{
		"S3": b.at("rows.csv"), "Azure": newAzure(t, map[string][]byte{"rows.csv": stored}).at("rows.csv"), "GCS": newGCS(t, stored),
	} {
		if got := imported(t, s)["in"]; got != string(stored) {
			t.Errorf("%s gave %d bytes of %d", provider, len(got), len(stored))
		}
	}
}

// cutWriter breaks the connection after so many bytes.
type cutWriter struct {
	http.ResponseWriter
	left int
}

func (w *cutWriter) Write(p []byte) (int, error) {
	n, err := w.ResponseWriter.Write(p[:min(len(p), w.left)])
	if w.left -= n; n < len(p) {
		_ = http.NewResponseController(w.ResponseWriter).Flush()
		panic(http.ErrAbortHandler)
	}
	return n, err
}

func TestDownloadGoesOnUnlessItsFileHasChanged(t *testing.T) {
	for name, changes := range map[string]bool{"same": false, "changed": true} {
		var requests atomic.Int32
		versions := [][]byte{noise(100_000), noise(20_001)}
		web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			version := 0
			if requests.Add(1) > 1 && changes {
				version = 1
			}
			w.Header().Set("ETag", fmt.Sprintf(`"%d"`, version))
			http.ServeContent(&cutWriter{w, 30_000}, r, "", time.Time{}, bytes.NewReader(versions[version]))
		}))
		root, want := tempRoot(t), versions[map[bool]int{true: 1}[changes]]
		check(t, ImportFromWeb(t.Context(), runner.Location{URL: web.URL}, root, "in", t.Logf))
		if web.Close(); !bytes.Equal(must(root.ReadFile("in")), want) {
			t.Errorf("%s: the file differs after %d requests", name, requests.Load())
		}
	}
}

func TestSecretGivesAnAuthorityAndAProxy(t *testing.T) {
	answer := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.Host) })
	private, proxy := httptest.NewTLSServer(answer), httptest.NewServer(answer)
	defer private.Close()
	defer proxy.Close()
	authority := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: private.Certificate().Raw}))
	t.Setenv("NO_PROXY", "")
	t.Setenv("no_proxy", "")
	for _, c := range []struct {
		url    string
		secret map[string]string
		want   string
	}{
		{private.URL, nil, "put its certificate in the Secret as ca.crt"},
		{private.URL, map[string]string{"ca.crt": authority}, private.Listener.Addr().String()},
		{"http://models.invalid/m", map[string]string{"HTTP_PROXY": proxy.URL}, "<nil>models.invalid"},
		{"https://" + proxy.Listener.Addr().String(), nil, "begin its address with http://"},
	} {
		root := tempRoot(t)
		err := ImportFromWeb(t.Context(), runner.Location{URL: c.url, Secret: secretOf(t, c.secret)}, root, "in", t.Logf)
		if content, _ := root.ReadFile("in"); !strings.Contains(fmt.Sprint(err)+string(content), c.want) {
			t.Errorf("%s: got %q, %v, want %s", c.url, content, err, c.want)
		}
	}
}

func TestThrottlingWithStatus400AndADamagedAnswerAreRetried(t *testing.T) {
	b := newBucket(t)
	var requests atomic.Int32
	b.inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		switch {
		case requests.Add(1) == 4:
			http.Error(w, "<Error><Code>SlowDown</Code></Error?", http.StatusNotFound)
		case requests.Load() < 4:
			http.Error(w, "<Error><Code>Throttling</Code></Error>", http.StatusBadRequest)
		case r.Header.Get("X-Amz-Checksum-Crc32") == "":
			t.Error("an upload has no checksum")
		default:
			pass.ServeHTTP(w, r)
		}
	})
	check(t, b.at("").Put(t.Context(), "k", []byte("x")))
}

func TestSilentServerEndsARequest(t *testing.T) {
	silent := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/half" {
			_, _ = io.WriteString(w, "some")
			_ = http.NewResponseController(w).Flush()
		}
		<-r.Context().Done()
	}))
	defer silent.Close()
	for _, path := range []string{"/none", "/half"} {
		response, err := (&http.Client{Transport: stallTimeoutTransport{http.DefaultTransport, 100 * time.Millisecond}}).Get(silent.URL + path)
		if err == nil {
			_, err = io.ReadAll(response.Body)
			response.Body.Close()
		}
		if !errors.As(err, new(stalledError)) || !isBrokenConnection(err) {
			t.Errorf("%s: got %v", path, err)
		}
	}
}

func TestNoUnfinishedUploadIsLeft(t *testing.T) {
	b, source := newBucket(t), t.TempDir()+"/f"
	check(t, os.WriteFile(source, noise(3*chunkBytes), 0o644))
	own := b.at("duopool.io/ns/runs/1")
	ref := upload(t, own, source)
	var begun, ended atomic.Int32
	// interrupt stops an export at its first part. A pod that is killed sends nothing more.
	interrupt := func(killed bool) {
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		b.inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			switch query := r.URL.Query(); {
			case query.Has("partNumber"):
				stop()
				return
			case r.Method == http.MethodDelete && killed:
				return
			case r.Method == http.MethodDelete:
				ended.Add(1)
			case query.Has("uploads"):
				begun.Add(1)
			}
			pass.ServeHTTP(w, r)
		})
		if err := own.ExportAsPlainObjects(ctx, ref, b.at("out"), "ns"); err == nil {
			t.Fatal("the export went through")
		}
	}
	if interrupt(false); begun.Load() != 1 || ended.Load() != 1 {
		t.Errorf("a stopped export began %d uploads and aborted %d", begun.Load(), ended.Load())
	}
	interrupt(true)
	b.fault.Store(nil)
	next := b.at("out")
	next.AbortsOldUploads = true
	check(t, own.ExportAsPlainObjects(t.Context(), ref, next, "ns"))
	inS3 := next.bucket.(*s3Bucket)
	if left := must(inS3.client.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: inS3.name})).Uploads; len(left) > 0 {
		t.Errorf("%d uploads are left", len(left))
	}
}

func TestPrefixInAURLGoesBeforeItsKeys(t *testing.T) {
	b := newBucket(t)
	s := must(Open(t.Context(), runner.Location{URL: "s3://" + b.name + "/x?prefix=team/&endpoint=" + b.endpoint, Secret: secretOf(t, server.CredentialsSecretData())}))
	check(t, s.Put(t.Context(), "k", []byte("v")))
	if diff := cmp.Diff([]string{"team/x/k"}, must(server.ListObjectKeys(t.Context(), b.name))); diff != "" {
		t.Error(diff)
	}
}
