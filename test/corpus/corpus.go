// Package corpus reads a folder of Workflows with known answers, for tests and benchmarks. The folder holds NAME.json.gz for
// each row of its expected.tsv. The data belongs to third parties, so it is not part of the repository.
package corpus

import (
	"compress/gzip"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/sample"
)

// Unknown stands for a figure that expected.tsv does not have.
const Unknown int64 = -1

// Case is one Workflow of the corpus with its known answers, from one row of expected.tsv. Its times are in nanoseconds.
type Case struct {
	Name, Path string
	Tasks      int
	// Makespan is the shortest known makespan, and LowerBound is a time that no placement can beat.
	Makespan, LowerBound int64
	// LeastOnB is the least total task time on pool B among the known plans with the shortest makespan.
	LeastOnB int64
	// HEFT is the makespan of insertion-based HEFT with HEFTSlots.
	HEFT int64
}

// HEFTSlots are the slots for which a Case gives HEFT's makespan.
var HEFTSlots = [2]int{32, 4}

// IsFromRealApplication reports whether the graph comes from a real application.
func (c Case) IsFromRealApplication() bool {
	family, _, _ := strings.Cut(c.Name, "-")
	return slices.Contains([]string{"wf", "cholesky", "starpu", "dnn"}, family)
}

// IsDesignedToBeHard reports whether the graph was made to be hard.
func (c Case) IsDesignedToBeHard() bool { return strings.HasPrefix(c.Name, "hard-") }

// Dir returns $DUOPOOL_CORPUS, or else ../shared/corpus from the root of the
// module that holds the working directory. The folder need not exist.
func Dir() string {
	if dir := os.Getenv("DUOPOOL_CORPUS"); dir != "" {
		return dir
	}
	root, _ := filepath.Abs(".") // on failure, a relative path is the best guess
	for ; root != filepath.Dir(root); root = filepath.Dir(root) {
		if _, err := os.Stat(filepath.Join(root, "go.mod")); err == nil {
			break
		}
	}
	return filepath.Join(root, "..", "shared", "corpus")
}

// CasesOrSkip returns the cases in Dir, and skips the test if there is no such folder.
func CasesOrSkip(t testing.TB) []Case {
	t.Helper()
	cases, err := ReadCases(Dir())
	if os.IsNotExist(err) {
		t.Skipf("no corpus in %s; set DUOPOOL_CORPUS to run this", Dir())
	}
	if err != nil {
		t.Fatal(err)
	}
	return cases
}

// ReadCases lists the cases in dir.
func ReadCases(dir string) ([]Case, error) {
	file, err := os.Open(filepath.Join(dir, "expected.tsv"))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	reader := csv.NewReader(file)
	reader.Comma = '\t'
	rows, err := reader.ReadAll()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file.Name(), err)
	}
	if len(rows) < 2 {
		return nil, fmt.Errorf("%s has no cases", file.Name())
	}
	var cases []Case
	for _, row := range rows[1:] {
		figure := func(column string, scale float64) int64 {
			i := slices.Index(rows[0], column)
			if i < 0 || row[i] == "-" {
				return Unknown
			}
			value, failure := strconv.ParseFloat(row[i], 64)
			if failure != nil {
				err = fmt.Errorf("%s: %s of %s: %w", file.Name(), column, row[0], failure)
			}
			return int64(math.Round(value * scale))
		}
		cases = append(cases, Case{
			Name: row[0], Path: filepath.Join(dir, row[0]+".json.gz"), Tasks: int(figure("tasks", 1)),
			Makespan: figure("makespan", 1e9), LowerBound: figure("lowerBound", 1e9),
			LeastOnB: figure("leastOnB", 1e9), HEFT: figure("heft32x4", 1e9),
		})
	}
	return cases, err
}

// Workflow reads the case's file.
func (c Case) Workflow() (*v1alpha1.Workflow, error) {
	file, err := os.Open(c.Path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.Path, err)
	}
	var workflow v1alpha1.Workflow
	if err := json.NewDecoder(unzipped).Decode(&workflow); err != nil {
		return nil, fmt.Errorf("%s: %w", c.Path, err)
	}
	return &workflow, nil
}

// TasksAndEdges returns the case's tasks and edges, as the CLI and the controller read them.
func (c Case) TasksAndEdges() (sample.Graph, error) {
	workflow, err := c.Workflow()
	if err != nil {
		return sample.Graph{}, err
	}
	d, errs := dag.Build(&workflow.Spec, nil)
	if len(errs) > 0 {
		return sample.Graph{}, fmt.Errorf("%s: %w", c.Path, errs.ToAggregate())
	}
	p := sample.Graph{Edges: d.Edges}
	for _, task := range d.Tasks {
		p.Tasks = append(p.Tasks, placement.Task{Time: task.Time})
	}
	return p, nil
}
