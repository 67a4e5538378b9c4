package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/sample"
)

// cpsatDir is relative to the root of the repository.
const cpsatDir = "hack/bench/cpsat"

// runCPSAT solves the graph with the CP-SAT solver, through a Node.js script. The time that it returns is the solver's own,
// without the time to start Node.js or to build the model.
func runCPSAT(p sample.Graph, limit time.Duration) (solverAnswer, error) {
	if _, err := os.Stat(filepath.Join(cpsatDir, "node_modules")); err != nil {
		return solverAnswer{}, fmt.Errorf("from the root of the repository, run npm install --prefix %s: %w", cpsatDir, err)
	}
	request, err := json.Marshal(struct {
		sample.Graph
		LimitSeconds float64
	}{divideTimesByGCD(p), limit.Seconds()})
	if err != nil {
		return solverAnswer{}, err
	}
	cmd := exec.Command("node", filepath.Join(cpsatDir, "solve.mjs"))
	cmd.Stdin, cmd.Stderr = bytes.NewReader(request), os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return solverAnswer{}, err
	}
	var answer struct {
		Pools   []placement.Pool
		Seconds float64
	}
	err = json.Unmarshal(output, &answer)
	return solverAnswer{pools: answer.Pools, time: time.Duration(answer.Seconds * float64(time.Second))}, err
}

// divideTimesByGCD returns a copy of the graph with all times divided by their greatest common divisor, as Duopool's solver does
// internally. With times in nanoseconds, CP-SAT's variables would have needlessly wide ranges.
func divideTimesByGCD(p sample.Graph) sample.Graph {
	q := sample.Graph{Tasks: append([]placement.Task(nil), p.Tasks...), Edges: append([]placement.Edge(nil), p.Edges...)}
	var times []*int64
	for v := range q.Tasks {
		times = append(times, &q.Tasks[v].Time[0], &q.Tasks[v].Time[1])
	}
	for i := range q.Edges {
		times = append(times, &q.Edges[i].Delay[0], &q.Edges[i].Delay[1])
	}
	var unit int64
	for _, t := range times {
		for rest := *t; rest > 0; {
			unit, rest = rest, unit%rest
		}
	}
	for _, t := range times {
		if *t > 0 {
			*t /= unit
		}
	}
	return q
}
