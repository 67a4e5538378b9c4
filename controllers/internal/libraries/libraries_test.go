package libraries

import (
	"fmt"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/controllertest"
)

func TestFinderSaysWhyATemplateCannotBeUsed(t *testing.T) {
	c := controllertest.New(t, nil)
	c.CreateFromYAML(&v1alpha1.WorkflowTemplate{}, "metadata: {name: common}")
	c.CreateFromYAML(&v1alpha1.WorkflowTemplate{}, "{metadata: {name: paused}, spec: {suspend: true}}")
	c.Must(c.Create(t.Context(), &v1alpha1.ClusterWorkflowTemplate{ObjectMeta: metav1.ObjectMeta{Name: "global"}}))
	reader := &Reader{Client: c, Namespace: "ns"}
	for id, want := range map[[2]string]string{
		{v1alpha1.WorkflowTemplateKind, "common"}: "<nil>", {v1alpha1.ClusterWorkflowTemplateKind, "global"}: "<nil>",
		{v1alpha1.WorkflowTemplateKind, "comon"}: `in this namespace has this name; did you mean "common"`, {v1alpha1.WorkflowTemplateKind, "paused"}: "suspended",
		{v1alpha1.ClusterWorkflowTemplateKind, "common"}: "no ClusterWorkflowTemplate has this name",
	} {
		if library, err := reader.Finder(t.Context())(id[0], id[1]); !strings.Contains(fmt.Sprint(err), want) || (library == nil) == (err == nil) || reader.Err != nil {
			t.Errorf("%q: got %v, %v", id, library, err)
		}
	}
}
