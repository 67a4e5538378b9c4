package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/sample"
)

var samplesDir = flag.String("samples", "", "the `folder` of the data sets machines/ and durations/ (default ../samples from the corpus)")

func samplePath(name string) string {
	return filepath.Join(cmp.Or(*samplesDir, filepath.Join(*corpusDir, "..", "samples")), name)
}

// ifSamplesAreGiven makes a section do nothing unless a flag says where the data sets are.
func ifSamplesAreGiven(run func() error) func() error {
	return func() error {
		if *samplesDir == "" && *corpusDir == "" {
			fmt.Println("this section needs -corpus or -samples")
			return nil
		}
		return run()
	}
}

// scanTable calls scan with each line of a data set but its heading.
func scanTable(name string, scan func(line string) (int, error)) error {
	content, err := os.ReadFile(samplePath(name))
	if err != nil {
		return err
	}
	for _, line := range strings.Split(strings.TrimSpace(string(content)), "\n")[1:] {
		if _, err := scan(line); err != nil {
			return fmt.Errorf("%s: %q: %w", name, line, err)
		}
	}
	return nil
}

// machine is a flavor with its price for an hour. The first machine of a pool in a list is the pool's default.
type machine struct {
	name  string
	pool  placement.Pool
	price float64
}

// spotDiscount is the price of a spot machine over that of the same machine on demand.
const spotDiscount = 1.0 / 3

var (
	surveyMachines = []machine{
		{"cpu32", placement.A, 32}, {"cpu16", placement.A, 16}, {"a100", placement.B, 64}, {"mig-1g", placement.B, 9.14}, {"mig-2g", placement.B, 21.33},
		{"mig-3g", placement.B, 32}, {"mig-1g-x2", placement.B, 18.29}, {"mig-1g-x3", placement.B, 27.43},
	}
	gpuMachines = []machine{{"cpu", placement.A, 0.68}, {"a100", placement.B, 1.99}, {"a10", placement.B, 1.29}, {"h100", placement.B, 4.29}}

	// surveyProjects has the projects of each version of the survey pipeline.
	surveyProjects = map[string][]string{"survey-3": {"p4", "p6", "p7"}, "survey-8": {"p0", "p1", "p3", "p4", "p5", "p6", "p8", "p9"}}
)

type timeOnMachine struct {
	machine
	time time.Duration
}

func (t timeOnMachine) cost() float64 { return t.price * t.time.Hours() }

// flavoredGraph is a graph whose tasks have a duration on each of several machines. Parents come before their children.
type flavoredGraph struct {
	machines []machine
	names    []string
	times    [][]timeOnMachine
	edges    []placement.Edge
}

// readSurvey returns a chain of tasks for each project of a version of the survey pipeline, with its times on some machines.
func readSurvey(version string, machines []machine) (*flavoredGraph, error) {
	g, lastProject := &flavoredGraph{machines: machines}, ""
	return g, scanTable("machines/survey.tsv", func(line string) (int, error) {
		var project, step, name string
		var seconds int64
		n, err := fmt.Sscan(line, &project, &step, &name, &seconds)
		at := slices.IndexFunc(g.machines, func(m machine) bool { return m.name == name })
		if err != nil || at < 0 || !slices.Contains(surveyProjects[version], project) {
			return n, err
		}
		if task := len(g.names); !slices.Contains(g.names, project+"-"+step) {
			if g.names, g.times = append(g.names, project+"-"+step), append(g.times, nil); project == lastProject {
				g.edges = append(g.edges, placement.Edge{From: task - 1, To: task})
			}
		}
		last := &g.times[len(g.times)-1]
		*last, lastProject = append(*last, timeOnMachine{g.machines[at], time.Duration(seconds) * time.Second}), project
		return n, nil
	})
}

// withGPUTypes takes a graph's times on pool B for an A100's. Each task is as much slower on an A10, and faster on an H100, as a model
// that is drawn at random from gpus.tsv.
func withGPUTypes(plain sample.Graph, seed int) (*flavoredGraph, error) {
	var models [][3]float64
	err := scanTable("machines/gpus.tsv", func(line string) (int, error) {
		models = append(models, [3]float64{})
		model := &models[len(models)-1]
		return fmt.Sscan(line, new(string), &model[1], &model[0], &model[2])
	})
	if err != nil {
		return nil, err
	}
	g, random := &flavoredGraph{machines: gpuMachines, times: make([][]timeOnMachine, len(plain.Tasks)), edges: plain.Edges}, sample.Rand(seed)
	for i, task := range plain.Tasks {
		if g.names = append(g.names, "t"+strconv.Itoa(i)); task.Time[placement.A] != placement.Unavailable {
			g.times[i] = append(g.times[i], timeOnMachine{gpuMachines[0], time.Duration(task.Time[placement.A])})
		}
		for gpu, factor := range models[random.IntN(len(models))] {
			if onB := task.Time[placement.B]; onB != placement.Unavailable {
				g.times[i] = append(g.times[i], timeOnMachine{gpuMachines[1+gpu], time.Duration(factor * float64(onB)).Round(time.Millisecond)})
			}
		}
	}
	return g, nil
}

// pools returns pools that have the graph's machines as flavors, and with spot, a spot flavor of each.
func (g *flavoredGraph) pools(spot bool) (pools.Pools, error) {
	var both struct {
		A pools.Pool `json:"a"`
		B pools.Pool `json:"b"`
	}
	price := func(amount float64) *v1alpha1.Price {
		return new(v1alpha1.Price(strconv.FormatFloat(amount, 'f', 6, 64)))
	}
	for _, m := range g.machines {
		pool := [2]*pools.Pool{&both.A, &both.B}[m.pool]
		pool.DefaultFlavor, pool.Flavors = cmp.Or(pool.DefaultFlavor, m.name), append(pool.Flavors, pools.FlavorSpec{Name: m.name, PricePerSlotHour: price(m.price)})
		if spot {
			pool.Flavors = append(pool.Flavors, pools.FlavorSpec{Name: m.name + "-spot", SpotOf: m.name, PricePerSlotHour: price(spotDiscount * m.price)})
		}
	}
	file, err := yaml.Marshal(both)
	if err != nil {
		return nil, err
	}
	return pools.Parse(file)
}

// workflow returns the graph as a Workflow. A target of 0 asks for the fastest finish.
func (g *flavoredGraph) workflow(target time.Duration) *v1alpha1.Workflow {
	wf, format := &v1alpha1.Workflow{}, func(d time.Duration) v1alpha1.Duration { return v1alpha1.Duration(d.String()) }
	if wf.Name = "flavors"; target > 0 {
		wf.Spec.TargetMakespan = format(target)
	}
	for i, name := range g.names {
		task := v1alpha1.Task{Name: name}
		for _, on := range g.times[i] {
			task.Flavors = append(task.Flavors, v1alpha1.TaskFlavor{Name: on.name, Duration: format(on.time)})
		}
		wf.Spec.Tasks = append(wf.Spec.Tasks, task)
	}
	for _, e := range g.edges {
		child, delay := &wf.Spec.Tasks[e.To], v1alpha1.Delay{AToB: format(time.Duration(e.Delay[placement.A])), BToA: format(time.Duration(e.Delay[placement.B]))}
		child.DependsOn, child.InputDelays = append(child.DependsOn, g.names[e.From]), append(child.InputDelays, v1alpha1.InputDelay{From: g.names[e.From], Delay: delay})
	}
	return wf
}

func compileOnPools(wf *v1alpha1.Workflow, nodePools pools.Pools) (*expand.Pipeline, error) {
	err := yaml.UnmarshalStrict([]byte("[{name: t, pod: {spec: {containers: [{name: m, image: i}]}}}]"), &wf.Spec.Templates)
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{Pools: nodePools})
	return pipeline, errors.Join(err, errs.ToAggregate())
}
