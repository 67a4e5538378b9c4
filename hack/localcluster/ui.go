package localcluster

import (
	"context"
	"fmt"
	"regexp"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/duopool/duopool/hack/proc"
)

var uiAddress = regexp.MustCompile(`(http://\S+)\n`)

// StartUI runs `duopool ui` as the administrator, with a log in name.log, and returns the address that it prints.
func (c *Cluster) StartUI(ctx context.Context, name string, flags ...string) (ui *proc.Process, address string, err error) {
	if ui, err = c.StartProgram(name, "duopool", append([]string{"ui", "--no-browser", "--kubeconfig=" + c.Kubeconfig}, flags...)...); err != nil {
		return nil, "", err
	}
	err = wait.PollUntilContextCancel(ctx, 50*time.Millisecond, true, func(context.Context) (bool, error) {
		if match := uiAddress.FindStringSubmatch(c.LogTail(name)); match != nil {
			address = match[1]
			return true, nil
		}
		select {
		case <-ui.Done:
			return false, fmt.Errorf("the UI exited:\n%s", c.LogTail(name))
		default:
			return false, nil
		}
	})
	return ui, address, err
}
