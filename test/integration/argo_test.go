package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// The head of each file in testdata/argo has the phase that it ends in under Argo, and the lines
// that its steps add to the file that the parameter journal names. Where Duopool would differ, it has
// the warning with which the import is refused.
var expectation = regexp.MustCompile(`(?m)^# (phase|line|refused): (.*\n)`)

func TestImportsDoWhatArgoDoes(t *testing.T) {
	t.Parallel()
	paths, _ := filepath.Glob("testdata/argo/*.yaml")
	if len(paths) == 0 {
		t.Fatal("no workflows")
	}
	for _, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), ".yaml")
		t.Run(name, func(t *testing.T) {
			e := withMounts(t)
			s, journal := e.newStores(), e.file("journal", "")
			source, err := os.ReadFile(path)
			e.Must(err)
			want := map[string]string{}
			for _, m := range expectation.FindAllStringSubmatch(string(source), -1) {
				want[m[1]] += m[2]
			}
			args := []string{"import", "--strict", e.file("argo.yaml", string(source)), "-p", "journal=" + journal}
			if warning := strings.TrimSpace(want["refused"]); warning != "" {
				if _, warnings := e.duopool(1, args...); !strings.Contains(warnings, warning) {
					t.Errorf("want the warning %q, got:\n%s", warning, warnings)
				}
				return
			}
			e.flags = append(e.flags, "--pools="+e.file("pools.yaml", fmt.Sprintf("a: {store: {url: 's3://%s?endpoint=%s', secretName: store}}", s.a, s.endpoint)))
			e.start()
			e.secret("argo", map[string]string{"accesskey": s3Server.CredentialsSecretData()["AWS_ACCESS_KEY_ID"], "secretkey": s3Server.CredentialsSecretData()["AWS_SECRET_ACCESS_KEY"]})
			if name == "buckets" {
				args = append(args, "-p", "bucket="+s.b, "-p", "endpoint="+strings.TrimPrefix(s.endpoint, "http://"))
			}
			imported, _ := e.duopool(0, args...)
			e.MustKubectl("apply", "-f", e.file("imported.yaml", imported))
			e.AwaitPhase(name, v1alpha1.WorkflowPhase(strings.TrimSpace(want["phase"])))
			got, err := os.ReadFile(journal)
			if diff := cmp.Diff(want["line"], string(got)); diff != "" || err != nil {
				t.Errorf("%s%v\n%s", diff, err, imported)
			}
		})
	}
}
