package ui

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/duopool/duopool/internal/client"
)

// pageRender holds the state of one rendering of a page.
type pageRender struct {
	*Server
	request *http.Request
	pageAddress
	now time.Time

	// versions has the change count of each cache of watched objects that the page has read. A later count means that the page
	// must be rendered again.
	versions map[*watchCache]int64
	// outage is the error of a failing watch, which may have left the page out of date. It is nil if all watches work.
	outage error
	// timeIndependent is true if nothing on the page changes as time passes.
	timeIndependent bool
}

// pageAddress is a page's path and query.
type pageAddress struct {
	path  string
	query url.Values
}

// Param returns one of the query's values.
func (p pageAddress) Param(name string) string { return p.query.Get(name) }

func (p pageAddress) intParam(name string) int {
	n, _ := strconv.Atoi(p.Param(name)) // A missing or invalid number counts as 0.
	return n
}

// With returns the page's address with some query parameters changed. Its arguments alternate between names and values, and an
// empty value removes the parameter.
func (p pageAddress) With(namesAndValues ...string) string {
	query := url.Values{}
	maps.Copy(query, p.query)
	for pair := range slices.Chunk(namesAndValues, 2) {
		if query.Set(pair[0], pair[1]); pair[1] == "" {
			query.Del(pair[0])
		}
	}
	return (&url.URL{Path: p.path, RawQuery: query.Encode()}).String()
}

// watchObjects returns the objects that a query selects, from a cache that a watch keeps up to date. trim reduces each object to the
// part that is cached. The page is rendered again when the objects change.
func watchObjects[Object runtime.Object, Kept any](v *pageRender, q client.ObjectQuery, objectType Object, trim func(Object) Kept) ([]Kept, error) {
	if q.Namespace != "" && len(validation.IsDNS1123Label(q.Namespace)) > 0 {
		return nil, fmt.Errorf("%q cannot be the name of a namespace", q.Namespace)
	}
	m := watchCacheFor(&v.watches, q, objectType, trim)
	select {
	case <-m.answered:
	case <-v.request.Context().Done():
	case <-time.After(10 * time.Second):
	}
	v.versions[m] = m.version.Load()
	failure := m.failure.Load()
	switch {
	case !m.synced.Load() && failure == nil:
		return nil, v.explainWatchError(q, errNoAnswerYet)
	case !m.synced.Load():
		return nil, v.explainWatchError(q, *failure)
	case failure != nil:
		v.outage = v.explainWatchError(q, *failure)
	}
	var kept []Kept
	for _, object := range m.List() {
		kept = append(kept, object.(Kept))
	}
	return kept, nil
}

func keepWholeObject[Object runtime.Object](object Object) Object { return object }

// watchObjectNamedInURL watches and returns the object whose namespace and name are in the page's URL path.
func watchObjectNamedInURL[Object runtime.Object](v *pageRender, kind string, objectType Object) (Object, error) {
	namespace, name := v.request.PathValue("namespace"), v.request.PathValue("name")
	found, err := watchObjects(v, client.QueryByName(kind, namespace, name), objectType, keepWholeObject)
	if len(found) == 0 {
		return objectType, cmp.Or(err, fmt.Errorf("there is no %s %q in the namespace %s of %s", kind, name, namespace, v.opts.Cluster))
	}
	return found[0], nil
}

// namespaceFilter says which namespaces a list covers.
type namespaceFilter struct {
	// Namespace is the chosen namespace, or empty for all.
	Namespace string
	// Everywhere is true if all namespaces are watched. Choices then lists the namespaces that have objects.
	Everywhere bool
	Choices    []string
}

// watchInChosenNamespaces returns the objects in the namespace that the page asks for, or in all namespaces that the user may see,
// sorted by name.
func watchInChosenNamespaces[Object runtime.Object, Kept metav1.Object](v *pageRender, q client.ObjectQuery, objectType Object, trim func(Object) Kept) (kept []Kept, scope namespaceFilter, err error) {
	scope.Namespace = v.Param("namespace")
	if !v.opts.OnlyNamespace {
		kept, err = watchObjects(v, q, objectType, trim)
		scope.Everywhere = !apierrors.IsForbidden(err)
	}
	if !scope.Everywhere {
		scope.Namespace = cmp.Or(scope.Namespace, v.opts.Namespace)
		q.Namespace = scope.Namespace
		kept, err = watchObjects(v, q, objectType, trim)
	}
	slices.SortFunc(kept, func(a, b Kept) int {
		return cmp.Or(strings.Compare(a.GetNamespace(), b.GetNamespace()), strings.Compare(a.GetName(), b.GetName()))
	})
	for _, object := range kept {
		scope.addSelectableNamespaces(object.GetNamespace())
	}
	scope.addSelectableNamespaces(scope.Namespace)
	return slices.DeleteFunc(kept, func(object Kept) bool { return scope.Namespace != "" && object.GetNamespace() != scope.Namespace }), scope, err
}

func (s *namespaceFilter) addSelectableNamespaces(namespaces ...string) {
	for _, namespace := range namespaces {
		if at, found := slices.BinarySearch(s.Choices, namespace); !found && namespace != "" {
			s.Choices = slices.Insert(s.Choices, at, namespace)
		}
	}
}

// whyUnknown says why the figures of a page are not known, or returns "". err is from the watch that the page needs most.
func (v *pageRender) whyUnknown(err error) string {
	if err = cmp.Or(err, v.outage); err != nil {
		return err.Error()
	}
	return ""
}

// pagination has the links between the pages of a long list.
type pagination struct {
	Page, Pages, Rows int
	// Previous and Next are addresses, or empty.
	Previous, Next string
}

// paginationLinks returns the links to the previous and the next page of a list. pageIndex counts from 0, while the page numbers in URLs
// count from 1.
func (p pageAddress) paginationLinks(pageIndex, pageCount, rowCount int) pagination {
	links := pagination{Page: pageIndex + 1, Pages: pageCount, Rows: rowCount}
	if pageIndex > 0 {
		links.Previous = p.With("page", strconv.Itoa(pageIndex))
	}
	if pageIndex+1 < pageCount {
		links.Next = p.With("page", strconv.Itoa(pageIndex+2))
	}
	return links
}
