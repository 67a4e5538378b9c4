// Package clienttest serves objects from memory over HTTP, for the unit tests of the client, the CLI and the web UI.
//
// It suits tests of how a client handles the API server's responses. Whatever depends on how a real API server behaves,
// such as field ownership or RBAC, is tested against a real server in test/integration.
package clienttest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	jsonpatch "github.com/evanphx/json-patch/v5"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
)

// Object is a Kubernetes object.
type Object interface {
	metav1.Object
	runtime.Object
}

// Server is an in-memory API server that supports get, list, watch, create, update, delete and merge patches. It treats a
// server-side apply as a merge patch.
type Server struct {
	*client.Client
	URL string
	// Mux lets a test add routes, which take precedence if they are more specific.
	Mux *http.ServeMux
	// Admit, unless it is nil, may change each object that a client writes, as a controller would afterwards.
	Admit func(Object)

	t      testing.TB
	scheme *runtime.Scheme
	mu     sync.Mutex
	// changes has every write so far. An object's resourceVersion is its position here, plus one.
	changes []watch.Event
	// changed is closed and replaced at each write.
	changed chan struct{}
}

// New starts a Server with no objects.
func New(t testing.TB) *Server {
	s := &Server{t: t, Mux: http.NewServeMux(), scheme: runtime.NewScheme(), changed: make(chan struct{})}
	s.must(cmp.Or(corev1.AddToScheme(s.scheme), v1alpha1.AddToScheme(s.scheme)))
	for _, group := range []string{"/api/v1", "/apis/duopool.io/v1alpha1"} {
		for _, path := range []string{"/{resource}", "/namespaces/{namespace}/{resource}", "/namespaces/{namespace}/{resource}/{name}"} {
			s.Mux.HandleFunc(group+path, s.serve)
		}
	}
	server := httptest.NewServer(s.Mux)
	t.Cleanup(server.Close)
	var err error
	s.URL = server.URL
	s.Client, err = client.New(&rest.Config{Host: server.URL})
	s.must(err)
	return s
}

func (s *Server) must(err error) {
	if err != nil {
		s.t.Error(err)
	}
}

// Put creates or replaces an object. The namespace defaults to "ns".
func (s *Server) Put(object Object) { s.appendWatchEvent(watch.Modified, object) }

// PutFromYAML decodes YAML into object, and then creates or replaces that object on the server.
func (s *Server) PutFromYAML(object Object, manifest string) {
	s.must(yaml.UnmarshalStrict([]byte(manifest), object))
	s.Put(object)
}

func (s *Server) appendWatchEvent(change watch.EventType, object Object) Object {
	s.mu.Lock()
	defer s.mu.Unlock()
	object = object.DeepCopyObject().(Object)
	kinds, _, _ := s.scheme.ObjectKinds(object)
	object.GetObjectKind().SetGroupVersionKind(kinds[0])
	object.SetNamespace(cmp.Or(object.GetNamespace(), "ns"))
	object.SetResourceVersion(strconv.Itoa(len(s.changes) + 1))
	s.changes = append(s.changes, watch.Event{Type: change, Object: object})
	close(s.changed)
	s.changed = make(chan struct{})
	return object
}

func (s *Server) changesAfterResourceVersion(version int) ([]watch.Event, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changes[version:], s.changed
}

// ForbidRoute answers the requests that match a route with Forbidden.
func (s *Server) ForbidRoute(route string) {
	s.Mux.HandleFunc(route, func(w http.ResponseWriter, _ *http.Request) {
		WriteAPIError(w, apierrors.NewForbidden(schema.GroupResource{}, "", fmt.Errorf("no rights to %s", route)))
	})
}

// WriteAPIError answers a request with an API server's error.
func WriteAPIError(w http.ResponseWriter, err *apierrors.StatusError) {
	err.ErrStatus.TypeMeta = metav1.TypeMeta{APIVersion: "v1", Kind: "Status"}
	writeJSON(w, int(err.ErrStatus.Code), err.ErrStatus)
}

func writeJSON[T any](w http.ResponseWriter, code int, body T) {
	w.Header().Set("Content-Type", runtime.ContentTypeJSON)
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(body) // The client may have gone.
}

func requestSelectsObject(r *http.Request, object Object) bool {
	selector, _ := labels.Parse(r.FormValue("labelSelector"))
	name := r.PathValue("name")
	if selected, byName := strings.CutPrefix(r.FormValue("fieldSelector"), "metadata.name="); byName {
		name = selected
	}
	return client.ResourceNameOfKind(object.GetObjectKind().GroupVersionKind().Kind) == r.PathValue("resource") && selector.Matches(labels.Set(object.GetLabels())) &&
		cmp.Or(r.PathValue("namespace"), object.GetNamespace()) == object.GetNamespace() && cmp.Or(name, object.GetName()) == object.GetName()
}

func (s *Server) kindOf(r *http.Request) (found schema.GroupVersionKind) {
	for kind := range s.scheme.AllKnownTypes() {
		if client.ResourceNameOfKind(kind.Kind) == r.PathValue("resource") {
			found = kind
		}
	}
	return found
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	changes, _ := s.changesAfterResourceVersion(0)
	byName := map[string]Object{}
	for _, change := range changes {
		if object := change.Object.(Object); requestSelectsObject(r, object) {
			if byName[object.GetName()] = object; change.Type == watch.Deleted {
				delete(byName, object.GetName())
			}
		}
	}
	switch name := r.PathValue("name"); {
	case r.FormValue("watch") != "":
		s.serveWatch(w, r)
	case r.Method == http.MethodPost || r.Method == http.MethodPatch || r.Method == http.MethodPut:
		s.serveCreateOrPatch(w, r, byName[name])
	case name == "":
		list := metav1.List{ListMeta: metav1.ListMeta{ResourceVersion: strconv.Itoa(len(changes))}}
		list.SetGroupVersionKind(s.kindOf(r).GroupVersion().WithKind(s.kindOf(r).Kind + "List"))
		for _, name := range slices.Sorted(maps.Keys(byName)) {
			list.Items = append(list.Items, runtime.RawExtension{Object: byName[name]})
		}
		writeJSON(w, http.StatusOK, list)
	case byName[name] == nil:
		WriteAPIError(w, apierrors.NewNotFound(schema.GroupResource{Resource: r.PathValue("resource")}, name))
	case r.Method == http.MethodDelete:
		writeJSON(w, http.StatusOK, s.appendWatchEvent(watch.Deleted, byName[name]))
	default:
		writeJSON(w, http.StatusOK, byName[name])
	}
}

func (s *Server) serveCreateOrPatch(w http.ResponseWriter, r *http.Request, old Object) {
	raw, err := io.ReadAll(r.Body)
	if old != nil && r.Method != http.MethodPut {
		before, _ := json.Marshal(old)
		raw, err = jsonpatch.MergePatch(before, raw)
	} else if r.Header.Get("Content-Type") == string(types.MergePatchType) {
		WriteAPIError(w, apierrors.NewNotFound(schema.GroupResource{Resource: r.PathValue("resource")}, r.PathValue("name")))
		return
	}
	empty, _ := s.scheme.New(s.kindOf(r))
	object := empty.(Object)
	s.must(cmp.Or(err, json.Unmarshal(raw, object)))
	object.SetName(cmp.Or(object.GetName(), object.GetGenerateName()+"xyz"))
	if s.Admit != nil {
		s.Admit(object)
	}
	writeJSON(w, http.StatusOK, s.appendWatchEvent(watch.Modified, object))
}

func (s *Server) serveWatch(w http.ResponseWriter, r *http.Request) {
	// Streaming lists are refused, which makes a client-go reflector fall back on a plain list.
	if r.FormValue("sendInitialEvents") != "" {
		WriteAPIError(w, apierrors.NewInvalid(schema.GroupKind{}, "", nil))
		return
	}
	w.Header().Set("Content-Type", runtime.ContentTypeJSON)
	for version, _ := strconv.Atoi(r.FormValue("resourceVersion")); ; {
		changes, changed := s.changesAfterResourceVersion(version)
		for _, change := range changes {
			if version++; requestSelectsObject(r, change.Object.(Object)) {
				_ = json.NewEncoder(w).Encode(metav1.WatchEvent{Type: string(change.Type), Object: runtime.RawExtension{Object: change.Object}})
			}
		}
		_ = http.NewResponseController(w).Flush() // The client may have gone.
		select {
		case <-changed:
		case <-r.Context().Done():
			return
		}
	}
}
