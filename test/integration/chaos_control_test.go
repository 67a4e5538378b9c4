package integration

import (
	"fmt"
	"math/rand/v2"

	"github.com/duopool/duopool/test/harness"
)

// chaosLockSlots is how many of the tasks named locked may run at once, in all Workflows together.
const chaosLockSlots = 2

// randomControlledRun returns a spec with a cached task, a lock, an approval and a Job, and the output that its last task must have.
// The word is one of a few, so most runs find their result in the cache, or want it while another run computes it.
func randomControlledRun(random *rand.Rand, stores string) (spec, output string) {
	const stopsWell = `trap 'exit 0' TERM; sleep 0.3 & wait; `
	word, produces, consumes, read := fmt.Sprint("word", random.IntN(3)), "", "", "${{ tasks.cached.outputs.out }}"
	if stores != "" {
		produces, consumes, read = ", produces: [{name: f, path: file}]", `, consumes: [{from: "${{ tasks.cached.files.f }}", path: /given}]`, "$(cat /given)"
	}
	return stores + fmt.Sprintf(`
tasks:
- {name: cached, cache: {}, script: %q, outputs: [{name: out, path: file}]%s}
- {name: locked, locks: [{name: db, slots: %d}], command: [sh, -c, %q]}
- {name: ok, dependsOn: [locked], approval: {outputs: [{name: note}]}}%s
- {name: last, dependsOn: [job], script: %q, outputs: [{name: out, stdout: true}]%s}`,
		"echo wrong > file; "+stopsWell+"echo "+word+" > file", produces, chaosLockSlots, stopsWell+"true",
		jobTask("job", "retries: 20,", 1, "sleep 0.2"), "echo ${{ tasks.cached.outputs.out }} "+read+" ${{ tasks.ok.outputs.note }}", consumes), word + " " + word + " yes"
}

func (c *chaos) answerApprovals() {
	for _, name := range c.busy {
		if asked := harness.StatusOfTask(c.Workflow(name), "ok").Approval; asked != nil && asked.AnsweredAt == nil {
			c.PatchWorkflow(name, fmt.Sprintf(`{"metadata":{"annotations":{"approve.duopool.io/%s":"chaos","answer.duopool.io/%[1]s":"{\"note\":\"yes\"}"}}}`, asked.ID))
		}
	}
}

// auditControlledRuns checks that no result was wrong, that no approval was asked twice, and that the lock was kept and then freed.
func (c *chaos) auditControlledRuns() (cached int) {
	for name, output := range c.controlled {
		c.Eventually(name+" to end", func() bool { c.answerApprovals(); return c.Workflow(name).Status.Phase.Finished() })
		c.expectOutput(name, "last", output)
		wf := c.Workflow(name)
		if ok := harness.StatusOfTask(wf, "ok"); ok.Attempt != 1 || ok.Approval.AnsweredBy != "chaos" {
			c.Errorf("%s: the approval is %+v", name, ok)
		}
		if harness.StatusOfTask(wf, "cached").Cached {
			cached++
		}
	}
	if peak := c.PodRecorder.PeakPodsOfTask("locked"); peak > chaosLockSlots {
		c.Errorf("%d tasks held the lock at once", peak)
	}
	c.awaitEmptyLockTable()
	return cached
}
