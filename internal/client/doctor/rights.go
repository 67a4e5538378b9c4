package doctor

import (
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
	authorizationv1 "k8s.io/api/authorization/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/spec/pools"
)

// controllerRole is a copy of config/rbac/role.yaml, which `make generate` writes.
//
//go:embed role.yaml
var controllerRole []byte

type right = authorizationv1.ResourceAttributes

// rightsTo returns the rights to use some verbs on a resource, which is written as for kubectl. An empty namespace means all.
func rightsTo(namespace, resource string, verbs ...string) (rights []right) {
	name, subresource, _ := strings.Cut(resource, "/")
	parsed := schema.ParseGroupResource(name)
	for _, verb := range verbs {
		rights = append(rights, right{Namespace: namespace, Verb: verb, Group: parsed.Group, Resource: parsed.Resource, Subresource: subresource})
	}
	return rights
}

func describeRight(r right) string {
	return strings.TrimSuffix(r.Verb+" "+schema.GroupResource{Group: r.Group, Resource: r.Resource}.String()+"/"+r.Subresource, "/")
}

func (e *examination) checkRights(ctx context.Context) {
	e.checkUserRights(ctx)
	if e.installed.controller != nil {
		e.checkControllerRights(ctx)
	}
}

func (e *examination) checkUserRights(ctx context.Context) {
	ns, group := e.Namespace, "."+v1alpha1.GroupVersion.Group
	needed := slices.Concat(
		rightsTo(ns, "workflows"+group, "create", "patch", "get", "list", "watch"), rightsTo(ns, "workflowslices"+group, "get", "list"),
		rightsTo(ns, "pods", "create", "list"), rightsTo(ns, "pods/log", "get"), rightsTo(ns, "pods/exec", "create"),
	)
	lacking, err := lackingRights(needed, func(r *right) (bool, error) {
		review := &authorizationv1.SelfSubjectAccessReview{Spec: authorizationv1.SelfSubjectAccessReviewSpec{ResourceAttributes: r}}
		err := client.PostJSON(ctx, e.client, "/apis/authorization.k8s.io/v1/selfsubjectaccessreviews", review)
		return review.Status.Allowed, err
	})
	switch {
	case err != nil:
		e.couldNot("review your rights", err)
	case len(lacking) > 0:
		e.add(Warning, fmt.Sprintf("To run and read Workflows in %s, you lack the right to %s.", ns, strings.Join(lacking, ", ")),
			fmt.Sprintf("Have an administrator run: kubectl -n %s create rolebinding NAME --clusterrole=edit --user=YOU", ns))
	default:
		e.add(OK, "You may run and read Workflows in "+ns+".", "")
	}
}

func (e *examination) checkControllerRights(ctx context.Context) {
	home, account := e.installed.controller.Namespace, e.installed.controller.Spec.Template.Spec.ServiceAccountName
	needed := e.rightsThatControllerNeeds()
	lacking, err := lackingRights(needed, func(r *right) (bool, error) {
		review := &authorizationv1.SubjectAccessReview{Spec: authorizationv1.SubjectAccessReviewSpec{
			ResourceAttributes: r, User: "system:serviceaccount:" + home + ":" + account,
			Groups: []string{"system:authenticated", "system:serviceaccounts", "system:serviceaccounts:" + home},
		}}
		err := client.PostJSON(ctx, e.client, "/apis/authorization.k8s.io/v1/subjectaccessreviews", review)
		return review.Status.Allowed, err
	})
	switch {
	case err != nil:
		e.couldNot("review the controller's rights", err)
	case len(lacking) > 0:
		e.add(Fault, fmt.Sprintf("The controller's service account %s lacks the right to %s.", account, strings.Join(lacking, ", ")), "Upgrade the Helm release, which restores its roles.")
	default:
		e.add(OK, fmt.Sprintf("The controller has the %d rights that it needs.", len(needed)), "")
	}
}

// rightsThatControllerNeeds follows the chart, which adapts the generated role to the controller's settings.
func (e *examination) rightsThatControllerNeeds() (needed []right) {
	in, role, scope := &e.installed, rbacv1.ClusterRole{}, ""
	_ = yaml.Unmarshal(controllerRole, &role) // A test reads the same file.
	if len(in.namespaces) > 0 {
		scope = in.namespaces[max(slices.Index(in.namespaces, e.Namespace), 0)]
	}
	for _, rule := range role.Rules {
		for _, resource := range rule.Resources {
			name, subresource, _ := strings.Cut(resource, "/")
			switch qualified := name + "." + rule.APIGroups[0] + "/" + subresource; name {
			case "jobs":
				for _, kind := range slices.DeleteFunc(slices.Clone(in.objectKinds), func(kind string) bool { return kind == "" }) {
					needed = append(needed, rightsTo(scope, kind, rule.Verbs...)...)
				}
			case "sharedpools":
			case "clusterworkflowtemplates":
				needed = append(needed, rightsTo("", qualified, rule.Verbs...)...)
			default:
				needed = append(needed, rightsTo(scope, qualified, rule.Verbs...)...)
			}
		}
	}
	countsSlots := in.builder.Pools.Flavors().Where(func(f *pools.Flavor) bool { return f.HasAutoSlots() }) != 0
	if in.builder.Pools.AnyShared() {
		needed = append(needed, rightsTo("", "sharedpools."+v1alpha1.GroupVersion.Group, "create", "patch")...)
	}
	if countsSlots || in.builder.Pools.AnyAutoscaled() {
		needed = append(needed, rightsTo("", "nodes", "list", "watch")...)
	}
	if countsSlots && scope != "" {
		needed = append(needed, rightsTo("", "pods", "list", "watch")...)
	}
	return needed
}

// lackingRights describes the rights that isAllowed denies, in order.
func lackingRights(rights []right, isAllowed func(*right) (bool, error)) ([]string, error) {
	var group errgroup.Group
	group.SetLimit(8)
	described := make([]string, len(rights))
	for i := range rights {
		group.Go(func() error {
			allowed, err := isAllowed(&rights[i])
			if !allowed {
				described[i] = describeRight(rights[i])
			}
			return err
		})
	}
	err := group.Wait()
	return slices.DeleteFunc(described, func(s string) bool { return s == "" }), err
}
