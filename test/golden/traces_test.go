package golden

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/history"
)

// Each kind of run adds its Workflows to a cluster whose pods fail, vanish, find no node and are refused.
var kindsOfRun = map[string]func(t *testing.T, d dice, seed uint64, p *page){
	"fixed": func(t *testing.T, d dice, seed uint64, p *page) {
		runAlone(t, d, seed, p, d.fixedGraph(d.duration, "one"))
	},
	"pipelines": func(t *testing.T, d dice, seed uint64, p *page) { runAlone(t, d, seed, p, d.pipeline()) },
	"files":     func(t *testing.T, d dice, seed uint64, p *page) { runAlone(t, d, seed, p, d.withFiles()) },
	"learning": func(t *testing.T, d dice, seed uint64, p *page) {
		spec := "history: h\n" + d.fixedGraph(func() string {
			return d.oneOf("duration: {a: auto, b: auto}", "duration: {a: auto, b: auto}", d.duration())
		}, "one")
		learned := &v1alpha1.DurationHistorySpec{}
		for i := range 3 {
			c := newCluster(t, seed, "")
			r := c.add(workflowOf(t, fmt.Sprint("w", seed, "-", i), spec), 0)
			r.history = learned
			c.runToEnd(p)
			history.Merge(learned, r.input.Estimator.Measurements())
		}
		p.linef("history %s", digest(learned))
	},
	"shared": func(t *testing.T, d dice, seed uint64, p *page) {
		c := newCluster(t, seed, d.oneOf("b: {slots: 2}", "{a: {slots: 3}, b: {slots: 3}}"))
		for i := range 3 {
			spec := d.sometimes(3, "priority: 5\n") + d.oneOf(d.pipeline(), d.fixedGraph(d.duration, "one", "one", "two"), d.fixedGraph(d.duration, "one", "two"))
			c.add(workflowOf(t, fmt.Sprint("w", seed, "-", i), spec), time.Duration(d.IntN(60_000))*time.Millisecond).planInterventions(d)
		}
		c.runToEnd(p)
	},
}

func runAlone(t *testing.T, d dice, seed uint64, p *page, spec string) {
	c := newCluster(t, seed, "")
	c.add(workflowOf(t, fmt.Sprint("w", seed), spec), 0).planInterventions(d)
	c.runToEnd(p)
}

// A trace has each pod's task, attempt, pool and start, and the final status. It leaves out single decisions.
func TestTraces(t *testing.T) {
	for kind, run := range kindsOfRun {
		t.Run(kind, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var p page
				for seed := range *seeds {
					run(t, newDice(seed, 3), seed, &p)
				}
				p.compareWith(t, "traces-"+kind+".txt")
			})
		})
	}
}
