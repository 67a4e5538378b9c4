package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/sample"
)

// runCBC times how long CBC, a general mixed-integer solver, searches for the least makespan. It subtracts CBC's start-up time,
// which is measured with a process that only reads the model.
func runCBC(p sample.Graph, limit time.Duration) (solverAnswer, error) {
	v, err := solveWithCBC(len(p.Tasks), mixedIntegerProgram(p, 0), limit)
	v.time -= v.startUp
	return v, err
}

// solveWithCBC runs the cbc solver on one thread, and times it. The time to write the model to a file is not counted.
func solveWithCBC(taskCount int, modelText string, timeout time.Duration) (solverAnswer, error) {
	dir, err := os.MkdirTemp("", "duopool-bench")
	if err != nil {
		return solverAnswer{}, err
	}
	defer os.RemoveAll(dir)
	model, solution := filepath.Join(dir, "model.lp"), filepath.Join(dir, "solution")
	if err := os.WriteFile(model, []byte(modelText), 0o600); err != nil {
		return solverAnswer{}, err
	}
	var v solverAnswer
	if v.time, err = timeProcess(timeout, "cbc", model, "solve", "solution", solution); err != nil || v.time >= timeout {
		return v, err
	}
	if v.startUp, err = timeProcess(timeout, "cbc", model, "quit"); err != nil {
		return v, err
	}
	text, err := os.ReadFile(solution)
	if err != nil {
		return v, err
	}
	if _, err := fmt.Sscanf(string(text), "Optimal - objective value %g", &v.objective); err != nil {
		return v, fmt.Errorf("it stopped early: %.80s", text)
	}
	v.pools = make([]placement.Pool, taskCount)
	for line := range strings.Lines(string(text)) {
		if fields := strings.Fields(strings.TrimPrefix(line, "**")); len(fields) == 4 && fields[1][0] == 'x' {
			task, _ := strconv.Atoi(fields[1][1:])
			if value, _ := strconv.ParseFloat(fields[2], 64); value > 0.5 {
				v.pools[task] = placement.B
			}
		}
	}
	return v, nil
}

// mixedIntegerProgram writes the problem as a mixed-integer program in LP format. Each task v has two variables: sv is its start in
// seconds, and xv is 1 if it runs on pool B. No big-M constant is needed, because xv-xu is 1 exactly when the edge from u to v
// crosses from A to B. The program minimises the makespan or, if deadline is positive, the time on B within that deadline.
func mixedIntegerProgram(p sample.Graph, deadline int64) string {
	var rows, bounds, binaries strings.Builder
	onA, extra := make([]int64, len(p.Tasks)), make([]int64, len(p.Tasks)) // Task v takes onA[v] + extra[v]*xv ns.
	for v, task := range p.Tasks {
		switch a, b := task.Time[placement.A], task.Time[placement.B]; {
		case a == placement.Unavailable:
			onA[v] = b
			fmt.Fprintf(&bounds, " x%d = 1\n", v)
		case b == placement.Unavailable:
			onA[v] = a
			fmt.Fprintf(&bounds, " x%d = 0\n", v)
		default:
			onA[v], extra[v] = a, b-a
			fmt.Fprintf(&binaries, " x%d\n", v)
		}
	}
	in := func(nanoseconds int64) float64 { return time.Duration(nanoseconds).Seconds() }
	hasChild := make([]bool, len(p.Tasks))
	for _, e := range p.Edges {
		u, v := e.From, e.To
		hasChild[u] = true
		for _, delay := range []int64{e.Delay[placement.A], -e.Delay[placement.B]} {
			fmt.Fprintf(&rows, " s%d - s%d %+.9f x%d %+.9f x%d >= %.9f\n", v, u, in(-delay), v, in(delay-extra[u]), u, in(onA[u]))
		}
	}
	for v := range p.Tasks {
		if !hasChild[v] {
			fmt.Fprintf(&rows, " makespan - s%d %+.9f x%d >= %.9f\n", v, in(-extra[v]), v, in(onA[v]))
		}
	}
	objective := " makespan"
	if deadline > 0 {
		fmt.Fprintf(&bounds, " makespan <= %.9f\n", in(deadline))
		objective = ""
		for v, task := range p.Tasks {
			objective += fmt.Sprintf(" %+.9f x%d\n", in(max(task.Time[placement.B], 0)), v)
		}
	}
	return "Minimize\n" + objective + "\nSubject To\n" + rows.String() + "Bounds\n" + bounds.String() + "Binaries\n" + binaries.String() + "End\n"
}
