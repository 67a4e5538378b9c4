package doctor

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"reflect"
	"slices"
	"strings"

	coordinationv1 "k8s.io/api/coordination/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	utilversion "k8s.io/apimachinery/pkg/util/version"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/version"
)

// oldestKubernetes is the chart's kubeVersion.
var oldestKubernetes = utilversion.MajorMinor(1, 30)

func (e *examination) checkVersions(ctx context.Context) {
	if found, err := utilversion.ParseGeneric(e.cluster.GitVersion); err == nil && found.LessThan(oldestKubernetes) {
		e.add(Fault, fmt.Sprintf("Kubernetes is %s, and Duopool needs %s.", e.cluster.GitVersion, oldestKubernetes), "Upgrade the cluster.")
	}
	// The lease has the version that runs. The Deployment's label has only the chart's, whatever the image is.
	leases, err := client.ListJSON[coordinationv1.Lease](ctx, e.client, "/apis/coordination.k8s.io/v1/leases", url.Values{"fieldSelector": {"metadata.name=duopool-controller"}})
	for _, lease := range leases {
		if controller := e.installed.controller; controller == nil || controller.Namespace == lease.Namespace {
			e.installed.version = lease.Labels[version.Label]
		}
	}
	switch own, installed := version.LabelValue(), e.installed.version; {
	case err != nil:
		e.couldNot("read the controller's version from its lease", err)
	case installed == "":
		e.add(Skipped, fmt.Sprintf("Kubernetes is %s, and this CLI %s. No controller has put its version on a lease.", e.cluster.GitVersion, own),
			"A controller does so with --leader-elect, unless it is older than this command.")
	case installed != own:
		e.add(Warning, fmt.Sprintf("The controller is %s, and this CLI %s, so their plans and checks may differ.", installed, own), "Upgrade the older of the two.")
	default:
		e.add(OK, fmt.Sprintf("The controller and this CLI are %s, on Kubernetes %s.", own, e.cluster.GitVersion), "")
	}
}

// openAPISchema has what is needed of a schema to tell which fields the API server keeps.
type openAPISchema struct {
	Properties map[string]*openAPISchema `json:"properties"`
	Items      *openAPISchema            `json:"items"`
}

type openAPIDocument struct {
	Components struct {
		Schemas map[string]*openAPISchema `json:"schemas"`
	} `json:"components"`
}

// checkCRDs compares the fields that the API server keeps with those that this CLI knows. A CRD has no version of its own, and anybody
// may read the server's OpenAPI document.
func (e *examination) checkCRDs(ctx context.Context) {
	const upgrade = "Install or upgrade the Helm chart. With crds.install=false, apply its CRDs: kubectl apply --server-side -k config/crd"
	document, err := client.GetJSON[openAPIDocument](ctx, e.client, "/openapi/v3/apis/"+v1alpha1.GroupVersion.String(), nil)
	if apierrors.IsNotFound(err) {
		e.add(Fault, "The cluster has none of Duopool's CRDs.", upgrade)
		return
	} else if err != nil {
		e.couldNot("read the schemas of the CRDs", err)
		return
	}
	var difference schemaDifference
	kinds := duopoolKinds()
	for _, kind := range slices.Sorted(maps.Keys(kinds)) {
		schema := document.Components.Schemas["io.duopool."+v1alpha1.GroupVersion.Version+"."+kind]
		difference.compare(kind, kinds[kind], schema)
		e.workflowsAreServed = e.workflowsAreServed || (kind == v1alpha1.WorkflowKind && schema != nil)
	}
	if len(difference.missing) > 0 {
		// CRDs that are as old as their controller are no fault.
		status := Fault
		if e.workflowsAreServed && e.installed.version != "" && e.installed.version != version.LabelValue() {
			status = Warning
		}
		e.add(status, "The CRDs are older than this CLI. They lack "+text.FirstFew(difference.missing)+".", upgrade)
	}
	if len(difference.unknown) > 0 {
		e.add(Warning, "The CRDs are newer than this CLI, which does not know "+text.FirstFew(difference.unknown)+".", "Upgrade the CLI.")
	}
	e.passUnlessFound(fmt.Sprintf("All %d CRDs have the fields that this CLI knows.", len(kinds)))
}

func duopoolKinds() map[string]reflect.Type {
	scheme := runtime.NewScheme()
	_ = v1alpha1.AddToScheme(scheme) // A new scheme has no type to conflict with.
	kinds := scheme.KnownTypes(v1alpha1.GroupVersion)
	maps.DeleteFunc(kinds, func(_ string, t reflect.Type) bool {
		return !reflect.PointerTo(t).Implements(reflect.TypeFor[metav1.Object]())
	})
	return kinds
}

// schemaDifference has the paths of the fields that only the Go types have, and of those that only the schemas have.
type schemaDifference struct{ missing, unknown []string }

func (d *schemaDifference) compare(path string, t reflect.Type, schema *openAPISchema) {
	switch {
	case schema == nil:
		d.missing = append(d.missing, path)
	case t.Kind() == reflect.Pointer:
		d.compare(path, t.Elem(), schema)
	case t.Kind() == reflect.Slice && schema.Items != nil:
		d.compare(path, t.Elem(), schema.Items)
	case hasOwnFields(t) && len(schema.Properties) > 0:
		left := maps.Clone(schema.Properties)
		for _, field := range reflect.VisibleFields(t) {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" && isWrittenIn(t, field) {
				d.compare(path+"."+name, field.Type, left[name])
				delete(left, name)
			}
		}
		for _, name := range slices.Sorted(maps.Keys(left)) {
			d.unknown = append(d.unknown, path+"."+name)
		}
	}
}

// hasOwnFields reports whether a type is one of Duopool's structs, and is written in JSON field by field.
func hasOwnFields(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t.PkgPath() == reflect.TypeFor[v1alpha1.Workflow]().PkgPath() && !t.Implements(reflect.TypeFor[json.Marshaler]())
}

// isWrittenIn is false for a field that Go promotes from an embedded struct, if that struct has a name of its own in JSON, as metadata does.
func isWrittenIn(t reflect.Type, field reflect.StructField) bool {
	name, _, _ := strings.Cut(t.Field(field.Index[0]).Tag.Get("json"), ",")
	return len(field.Index) == 1 || name == ""
}
