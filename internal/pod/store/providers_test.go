package store

import (
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/duopool/duopool/internal/pod/runner"
)

// azureMock answers as the Blob service's REST API documents for an account with a hierarchical namespace, which Azurite
// lacks. A blob with no content is a folder, and all others have the Content-Encoding gzip.
type azureMock struct {
	*testing.T
	address string
	mu      sync.Mutex
	blobs   map[string][]byte
}

func newAzure(t *testing.T, blobs map[string][]byte) *azureMock {
	m := &azureMock{T: t, blobs: blobs}
	service := httptest.NewServer(m)
	t.Cleanup(service.Close)
	m.address = service.Listener.Addr().String()
	return m
}

// at gives the SAS token as the portal shows it, with its question mark.
func (m *azureMock) at(key string) *Store {
	secret := secretOf(m.T, map[string]string{"AZURE_STORAGE_ACCOUNT": "account", "AZURE_STORAGE_SAS_TOKEN": "?sv=2022-11-02&sig=right"})
	return must(Open(m.Context(), runner.Location{URL: "azblob://box/" + key + "?protocol=http&localemu=true&domain=" + m.address, Secret: secret}))
}

func (m *azureMock) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	m.mu.Lock()
	defer m.mu.Unlock()
	refuse := func(status int, code string) {
		w.Header().Set("X-Ms-Error-Code", code)
		w.WriteHeader(status)
	}
	key, query, names := strings.TrimPrefix(r.URL.Path, "/account/box/"), r.URL.Query(), slices.Sorted(maps.Keys(m.blobs))
	content, exists := m.blobs[key]
	switch {
	case query.Get("sv") == "" && !strings.HasPrefix(key, "public"):
		refuse(http.StatusForbidden, "AuthenticationFailed")
	case query.Get("comp") == "list":
		fmt.Fprint(w, "<EnumerationResults><Blobs>")
		for _, name := range names {
			if strings.HasPrefix(name, query.Get("prefix")) {
				fmt.Fprintf(w, "<Blob><Name>%s</Name><Properties><Content-Length>%d</Content-Length></Properties><Metadata><hdi_isfolder>%t</hdi_isfolder></Metadata></Blob>",
					name, len(m.blobs[name]), m.blobs[name] == nil)
			}
		}
		fmt.Fprint(w, "</Blobs><NextMarker/></EnumerationResults>")
	case !exists:
		refuse(http.StatusNotFound, "BlobNotFound")
	case r.Method == http.MethodDelete && slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, key+"/") }):
		refuse(http.StatusConflict, "DirectoryIsNotEmpty")
	case r.Method == http.MethodDelete:
		delete(m.blobs, key)
		w.WriteHeader(http.StatusAccepted)
	default:
		w.Header().Set("X-Ms-Meta-Hdi_isfolder", fmt.Sprint(content == nil))
		w.Header().Set("Content-Encoding", "gzip")
		w.Header().Set("Content-Length", fmt.Sprint(len(content)))
		_, _ = w.Write(content)
	}
}

func TestHierarchicalAzureAccount(t *testing.T) {
	m := newAzure(t, map[string][]byte{"data": nil, "data/a": nil, "data/a/b": nil, "data/a/b/f": []byte("1"), "data/empty": nil, "data/g": []byte("2"), "other": []byte("3")})
	if diff := cmp.Diff(map[string]string{"in/a/b/f": "1", "in/g": "2"}, imported(t, m.at("data"))); diff != "" {
		t.Error(diff)
	}
	if check(t, m.at("data").RemoveAll(t.Context())); len(m.blobs) != 1 {
		t.Errorf("left %q", slices.Collect(maps.Keys(m.blobs)))
	}
}

func TestAzureWithNoCredentials(t *testing.T) {
	m := newAzure(t, map[string][]byte{"public": []byte("1")})
	s := must(Open(t.Context(), runner.Location{URL: "azblob://box/public?anonymous=true&storage_account=account&protocol=http&localemu=true&domain=" + m.address}))
	if got := imported(t, s)["in"]; got != "1" {
		t.Errorf("got %q", got)
	}
}

// newGCS serves one object whose Content-Encoding is gzip. As Google's page on transcoding says, a client that does
// not accept gzip gets it unzipped, whole and with no length.
func newGCS(t *testing.T, stored []byte) *Store {
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Goog-Stored-Content-Encoding", "gzip")
		switch {
		case r.URL.Query().Get("alt") != "media":
			fmt.Fprintf(w, `{"name": "object", "size": "%d", "contentEncoding": "gzip"}`, len(stored))
		case r.Header.Get("Accept-Encoding") == "gzip":
			w.Header().Set("Content-Encoding", "gzip")
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(stored))
		default:
			_, _ = io.Copy(w, must(gzip.NewReader(bytes.NewReader(stored))))
		}
	}))
	t.Cleanup(service.Close)
	return must(Open(t.Context(), runner.Location{URL: "gs://box/object", Secret: secretOf(t, map[string]string{"STORAGE_EMULATOR_HOST": service.URL})}))
}

// The refusal is that of RFC 6749, section 5.2. With no token, no request goes to the store itself.
func TestRevokedGoogleKeyIsNoOutage(t *testing.T) {
	tokens := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, `{"error": "invalid_grant"}`, http.StatusBadRequest)
	}))
	defer tokens.Close()
	private := pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(must(rsa.GenerateKey(rand.Reader, 2048)))})
	key := must(json.Marshal(map[string]string{"type": "service_account", "client_email": "a@example.com", "private_key": string(private), "token_uri": tokens.URL}))
	err := must(Open(t.Context(), runner.Location{URL: "gs://box", Secret: secretOf(t, map[string]string{"key.json": string(key)})})).CheckWritable(t.Context())
	if errors.Is(err, ErrUnavailable) || errors.Is(err, ErrUnreachable) || !strings.Contains(fmt.Sprint(err), "check the credentials") {
		t.Error(err)
	}
}

func TestPlainObjectsInAnotherStore(t *testing.T) {
	if *otherURL == "" {
		t.Skip("give -store")
	}
	source, other := t.TempDir(), must(Open(t.Context(), runner.Location{URL: *otherURL, Secret: *otherSecret}))
	want := map[string]string{"in/big": string(noise(5*chunkBytes + 1)), "in/v1../b": "odd", "in/__0x41__": "odd too", "in/empty": ""}
	for name, content := range want {
		check(t, errors.Join(os.MkdirAll(filepath.Dir(filepath.Join(source, name)), 0o755), os.WriteFile(filepath.Join(source, name), []byte(content), 0o644)))
	}
	own := newBucket(t).at("run")
	check(t, own.ExportAsPlainObjects(t.Context(), upload(t, own, source+"/in"), other, "ns"))
	if !maps.Equal(want, imported(t, other)) {
		t.Error("the files differ")
	}
	check(t, errors.Join(other.CheckWritable(t.Context()), other.RemoveAll(t.Context())))
	if err := other.DownloadPlainObjects(t.Context(), tempRoot(t), "in", "ns"); !errors.Is(err, ErrAbsent) {
		t.Errorf("after RemoveAll: %v", err)
	}
}
