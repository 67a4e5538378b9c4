package report

import (
	"fmt"
	"html"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/manifest"
)

// inLayers returns a planned Workflow of so many tasks, twenty to a layer.
func inLayers(t *testing.T, tasks int, prefix string) (*PlannedWorkflow, *v1alpha1.Workflow) {
	t.Helper()
	var text strings.Builder
	text.WriteString("apiVersion: duopool.io/v1alpha1\nkind: Workflow\nmetadata: {name: w}\nspec:\n" +
		"  solverTimeLimit: 0s\n  templates: [{name: t, pod: {spec: {containers: [{name: m}]}}}]\n  tasks:\n")
	for i := range tasks {
		parents := ""
		if i > 20 {
			parents = fmt.Sprintf("%s%d, %[1]s%[3]d", prefix, i-20, i-21)
		}
		fmt.Fprintf(&text, "  - {name: %s%d, duration: {a: %ds, b: %ds}, outputDelay: {aToB: 1s}, dependsOn: [%s]}\n", prefix, i, 1+i%9, 1+i%4, parents)
	}
	docs, err := (&manifest.File{Text: text.String()}).Documents()
	if err != nil {
		t.Fatal(err)
	}
	w := docs[0].Workflow(manifest.CheckOptions{})
	solved, err := plan.Solve(t.Context(), plan.NewProblem(w.Pipeline.InitialGraph()), nil)
	if err != nil {
		t.Fatal(err)
	}
	return &PlannedWorkflow{Name: "w", DAG: w.Pipeline.InitialGraph(), Estimates: estimate.New("", nil).EstimatesFor(w.Pipeline.InitialGraph(), nil), Plan: solved}, w.Object
}

var colors = regexp.MustCompile("\x1b\\[[0-9;]*m")

func TestPlanFitsTheTerminal(t *testing.T) {
	for _, tasks := range []int{1, 30, 300} {
		p, _ := inLayers(t, tasks, strings.Repeat("long-", 11))
		for _, width := range []int{50, 80, 200} {
			for _, color := range []bool{false, true} {
				var out strings.Builder
				Terminal{Out: &out, Width: width, Color: color}.PrintPlan(p, DetailLevel{})
				plain := colors.ReplaceAllString(out.String(), "")
				if colored := plain != out.String() || strings.ContainsAny(plain, "█▓"); colored != color || strings.Count(plain, "\n") > 60 {
					t.Errorf("with colour %v:\n%s", color, &out)
				}
				for line := range strings.Lines(plain) {
					if utf8.RuneCountInString(line) > width+1 {
						t.Errorf("wider than %d: %s", width, line)
					}
				}
			}
		}
	}
}

const hostile = "</title></p><script>document.title='owned'</script>\x1b]0;owned\a"

func failedRun(t *testing.T) Run {
	p, wf := inLayers(t, 100, "t")
	wf.Status = v1alpha1.WorkflowStatus{Phase: v1alpha1.WorkflowFailed, Plan: p.Status()}
	for _, task := range wf.Spec.Tasks {
		wf.Status.Tasks = append(wf.Status.Tasks, v1alpha1.TaskStatus{Name: task.Name, Pool: "A", Phase: v1alpha1.TaskSkipped})
	}
	wf.Status.Tasks[99] = v1alpha1.TaskStatus{Name: "t99", Pool: "B", Phase: v1alpha1.TaskFailed, Attempt: 1, Reason: hostile, Message: hostile}
	return Run{Workflow: wf, Now: time.Unix(0, 0), Command: func(args ...string) string { return strings.Join(args, " ") }}
}

func TestFailureLeadsAndStaysText(t *testing.T) {
	var out strings.Builder
	Terminal{Out: &out, Width: 80}.PrintRun(failedRun(t), DetailLevel{})
	if firstLines := strings.Join(strings.Split(out.String(), "\n")[:4], "\n"); !strings.Contains(firstLines, "Task t99 failed") || strings.ContainsAny(out.String(), "\x1b\a") {
		t.Errorf("got %q", &out)
	}
}

// inBrowser loads a page in headless Chromium and returns what an expression comes to there.
func inBrowser(t *testing.T, page, expression string) string {
	t.Helper()
	chromium, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("chromium is not on PATH")
	}
	dir := t.TempDir()
	path := filepath.Join(dir, "page.html")
	probe := `<script>const all = (s) => [...document.querySelectorAll(s)]; let result;
		try { result = ` + expression + ` } catch (e) { result = e } document.body.textContent = "RE" + "SULT:" + result + ":END"</script>`
	if err := os.WriteFile(path, []byte(page+probe), 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := exec.CommandContext(t.Context(), chromium, "--headless", "--no-sandbox", "--disable-gpu", "--disable-quic", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND",
		"--user-data-dir="+filepath.Join(dir, "profile"), "--window-size=1280,900", "--dump-dom", "file://"+path).Output()
	match := regexp.MustCompile(`RESULT:(.*):END`).FindSubmatch(out)
	if match == nil {
		t.Fatalf("%v: %.500s", err, out)
	}
	return html.UnescapeString(string(match[1]))
}

func TestPageOfTwoThousandTasks(t *testing.T) {
	p, _ := inLayers(t, 2000, "t")
	var page strings.Builder
	if err := WritePlansHTML(&page, []*PlannedWorkflow{p}); err != nil {
		t.Fatal(err)
	}
	got := inBrowser(t, page.String(), `(() => {
		const visible = () => all(".row[data-task]").filter((row) => row.offsetHeight > 0).length;
		const fitsAScreen = all(".gantt")[0].scrollHeight < 500;
		all(".listed")[0].click();
		const facts = [fitsAScreen, all(".node").length, visible(), all("[src], [href]").length, document.documentElement.scrollWidth <= innerWidth];
		facts.push(new Set(all(".node").map((node) => node.getAttribute("transform"))).size);
		facts.push(all(".bar").every((bar) => bar.offsetWidth >= 2));
		facts.push(getComputedStyle(all(".A .bar")[0]).backgroundImage !== getComputedStyle(all(".B .bar")[0]).backgroundImage);
		all(".only-critical")[0].click();
		facts.push(visible());
		all(".only-critical")[0].click();
		const search = all("input[type=search]")[0];
		search.value = "T1999";
		search.dispatchEvent(new Event("input"));
		facts.push(visible());
		all('.node[data-task="1999"]')[0].dispatchEvent(new MouseEvent("click", { bubbles: true }));
		return [...facts, all("output")[0].textContent.replace(/.*Parents/, "")].join(" ");
	})()`)
	want := fmt.Sprintf("true 2000 2000 0 true 2000 true true %d 1 : t1979, t1978. Dependents: none.", len(p.Graph.CriticalPath(p.Schedule)))
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestPageKeepsAPodsWordsAsText(t *testing.T) {
	var page strings.Builder
	if err := WriteRunHTML(&page, failedRun(t)); err != nil {
		t.Fatal(err)
	}
	if got := inBrowser(t, page.String(), `[document.title, all(".trouble")[0].textContent.includes("<script>")].join()`); got != "w · Duopool,true" {
		t.Errorf("got %s", got)
	}
}

func TestOfManyTasksTheFailedOnesAreShownFirst(t *testing.T) {
	bars := make([]displayedTask, 5000)
	for i := range bars {
		bars[i] = displayedTask{Task: i, Phase: "Succeeded"}
	}
	bars[4000].Phase, bars[4999].Phase = "Running", "Failed"
	row := newGanttChart([]displayedTask{{Parts: bars}}, nil, 1, fanOutTasksForStaticPage).Rows[0]
	if row.Rows[0].Task != 4999 || row.Rows[1].Task != 4000 || len(row.Rows) != maxFanOutRows || row.Unlisted != 5000-maxFanOutRows {
		t.Errorf("%d rows and %d more, from %d and %d", len(row.Rows), row.Unlisted, row.Rows[0].Task, row.Rows[1].Task)
	}
}

func TestATaskThatOnlyExportsAddsNoMoreTimeOnB(t *testing.T) {
	began := &metav1.MicroTime{Time: time.Unix(0, 0)}
	running := v1alpha1.TaskStatus{Pool: "B", Phase: v1alpha1.TaskRunning, StartedAt: began}
	exporting := running
	exporting.Files = &v1alpha1.Files{{}}
	status := v1alpha1.WorkflowStatus{StartedAt: began, Usage: &v1alpha1.Usage{TimeOnB: "1h", GPUTime: &v1alpha1.GPUTime{Actual: "8h"}}, Tasks: []v1alpha1.TaskStatus{running, exporting}}
	run := Run{Workflow: &v1alpha1.Workflow{Status: status}, Now: began.Add(2 * time.Hour)}
	if onB, count := run.TimeOnB(); onB != 3*time.Hour || count != 1 {
		t.Errorf("got %s and %d", onB, count)
	}
	if gpuTime, _ := run.GPUTime(); gpuTime != 10*time.Hour {
		t.Errorf("got a GPU time of %s", gpuTime)
	}
}
