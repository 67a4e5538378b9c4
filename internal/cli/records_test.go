package cli

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func TestSavingsCountEachRunOnce(t *testing.T) {
	f := newFixture(t)
	f.expect("savings", 0, "No run has ended")
	f.PutRecord("new", "fit", time.Hour, false)
	f.PutRecord("both", "fit", 2*time.Hour, true)
	f.PutRecord("old", "scan", 40*24*time.Hour, true)
	f.expect("savings", 0, "2 runs since", "for a bill of 4", "fit 2 2h")
	f.expect("savings --since 90m -A", 0, "1 run since", "ns/fit")
	f.expect("savings --since 2020-01-01 --by label:team -o csv", 0, "vision,,3,0,0,0,10800,")
	f.expect("savings --since 41d --by namespace -o json", 0, `"name": "ns", "runs": 3`)
	f.ForbidRoute("GET /apis/duopool.io/v1alpha1/workflowrecords")
	f.expect("savings --by namespace", 0, "counts only ns", "2 runs")
	f.expect("savings -A", 1, "no rights")
	for line, fix := range map[string]string{"--since soon": "such as 30d", "--since -1d": "positive", "--by team": "label:KEY", "-o xml": "csv"} {
		f.expect("savings "+line, 2, fix)
	}
}

func TestARunOfWhichOnlyTheRecordIsLeft(t *testing.T) {
	f := newFixture(t)
	earlier, latest := f.PutRecord("fit-1", "fit", 2*time.Hour, false), f.PutRecord("fit-2", "fit", time.Hour, false)
	f.expect("status fit", 0, "fit: Succeeded, 1/1", "parameter run fit-2")
	f.expect("status fit-1 --attempts", 0, "Succeeded (trial)")
	f.expect("status fit -o html", 1, "only the record")
	f.expect("status fat", 1, `no Workflow "fat"`)
	f.expect("compare fit fit-1", 0, "RUN fit-2 fit-1", "* parameter run fit-2 fit-1")
	f.expect("compare fit fit-1 -o json", 0, `"record": "fit-1"`)
	earlier.Spec.Omitted = []string{"outputs"}
	f.Put(earlier)
	f.expect("compare fit fit-1", 0, "The record of fit-1 had no room for all of its outputs")
	f.expect("compare fit", 2, "at least two")
	f.expect("compare fit fat", 1, `no run of "fat"`)
	f.expect("list templates --deleted", 2, "only for workflows")

	f.expect("cp fit train", 1, "only a file with keep: true")
	for _, stored := range []*v1alpha1.WorkflowRecord{earlier, latest} {
		stored.Spec.KeptFiles = []v1alpha1.KeptFile{{Task: "train.0", Name: "model", URL: "s3://b/model"}}
		f.Put(stored)
	}
	f.expect("cp fit-1 train", 1, "overwritten by a later run", "give fit-2")
	f.expect("cp fit test", 1, "it has kept model of train.0")
	f.expect("cp fit train --sub-path x", 2, "one archive")
	f.expect("cp fit train", 1, "fetch the files from their URLs")
}

func TestListShowsDeletedRunsUnderANameThatFindsThem(t *testing.T) {
	f := newFixture(t)
	f.Mux.HandleFunc("/apis/duopool.io/v1alpha1/namespaces/ns/workflows", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"columnDefinitions": [{"name": "Name"}, {"name": "Phase"}]}`)
	})
	f.PutRecord("fit-1", "fit", 2*time.Hour, false)
	latest := f.PutRecord("fit-2", "fit", time.Hour, false)
	latest.Spec.KeptFiles = []v1alpha1.KeptFile{{Task: "train", Name: "model"}}
	f.Put(latest)
	f.expect("list --deleted -l team=vision", 0, "fit-1 Succeeded an earlier run of fit", "fit Succeeded deleted; 1 kept file")
	f.expect("list --deleted -l team=speech", 0, "No Workflow")
}

func TestForgettingATask(t *testing.T) {
	f := newFixture(t)
	f.PutFromYAML(&v1alpha1.DurationHistory{}, "{metadata: {name: h}, spec: {tasks: [{name: train, failedTrial: B}, {name: score, a: [{duration: 1s}]}]}}")
	f.expect("history h --forget trian", 1, `did you mean "train"`)
	f.expect("history h --forget train", 0, "has forgotten train", "has measured 1 task")
	f.expect("history h", 0, "has measured 1 task", "score")
	f.expect("history -f w.yaml --forget train", 2, "does not go with -f")
}
