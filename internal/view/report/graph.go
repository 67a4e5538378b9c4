package report

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"regexp"
	"slices"

	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

// poolFills are the pools' colours, from Okabe and Ito's palette for colour blindness.
var poolFills = [2]string{placement.A: "#56B4E9", placement.B: "#E69F00"}

// drawnEdge is an edge of a drawn graph. From and To are the indexes of the boxes that it joins, each a task or a whole fan-out.
type drawnEdge struct {
	From, To int
	// Crossing is true for an edge between the pools. Only such an edge has a Delay.
	Crossing, Critical bool
	Delay              int64
}

// collapseGraphFanOuts prepares a graph for drawing. It returns a row for each task or whole fan-out, with Task set to the row's
// index, and the edges between the rows. Graph nodes that only the planner needs get no row, and an edge into one is continued to
// its dependents.
func collapseGraphFanOuts(g *expand.Graph, bars []displayedTask, criticalPath []int) (rows []displayedTask, links []drawnEdge) {
	rows, rowOf := collapseFanOuts(bars, DetailLevel{})
	// A run shows a fan-out whose items are not known yet as one row. The tasks that the plan guesses for that fan-out are
	// mapped to this row.
	for i, node := range g.Nodes {
		if node.Kind == expand.Guess && rowOf[i] < 0 {
			rowOf[i] = rowOf[node.Owner]
		}
	}
	next := map[int]int{}
	for i, task := range criticalPath[min(1, len(criticalPath)):] {
		next[criticalPath[i]] = task
	}
	// behind has, for each graph node that is not drawn, the edges that end at it.
	behind, position := map[int][]drawnEdge{}, map[[2]int]int{}
	for _, to := range g.TopologicalOrder() {
		for _, l := range drawnEdgesIntoTask(g, to, bars, rowOf, behind, next) {
			switch at, exists := position[[2]int{l.From, l.To}]; {
			case l.To < 0:
				if !slices.Contains(behind[to], l) {
					behind[to] = append(behind[to], l)
				}
			case l.From == l.To:
			case exists:
				old := &links[at]
				old.Crossing, old.Critical, old.Delay = old.Crossing || l.Crossing, old.Critical || l.Critical, max(old.Delay, l.Delay)
			default:
				position[[2]int{l.From, l.To}], links = len(links), append(links, l)
			}
		}
	}
	slices.SortStableFunc(links, func(a, b drawnEdge) int { return cmp.Compare(a.To, b.To) })
	parts := len(rows)
	for i := range rows {
		rows[i].Task = i
		for j := range rows[i].Parts {
			rows[i].Parts[j].Task, parts = parts, parts+1
		}
	}
	return rows, links
}

func drawnEdgesIntoTask(g *expand.Graph, task int, bars []displayedTask, rowOf []int, linksIntoHidden map[int][]drawnEdge, nextOnCriticalPath map[int]int) (links []drawnEdge) {
	for _, edge := range g.Tasks[task].Inputs {
		after, onPath := nextOnCriticalPath[edge.From]
		l := drawnEdge{From: rowOf[edge.From], To: rowOf[task], Critical: onPath && after == task}
		if l.From < 0 {
			for _, earlier := range linksIntoHidden[edge.From] {
				links = append(links, drawnEdge{From: earlier.From, To: l.To, Critical: l.Critical && earlier.Critical})
			}
			continue
		}
		if pool := bars[edge.From].Pool; pool != bars[task].Pool && l.To >= 0 {
			l.Crossing, l.Delay = true, edge.Delay[pool]
		}
		links = append(links, l)
	}
	return links
}

func (p *PlannedWorkflow) tasksAndEdgesToDraw() ([]displayedTask, []drawnEdge) {
	return collapseGraphFanOuts(p.DAG, p.taskBars(), p.CriticalPath())
}

// WriteDot writes a plan's graph for Graphviz. Transfers are dashed, and the critical path is thick.
func WriteDot(w io.Writer, p *PlannedWorkflow) error {
	out := bufio.NewWriter(w)
	bars, links := p.tasksAndEdgesToDraw()
	pen := map[bool]int{false: 1, true: 3}
	fmt.Fprintf(out, "digraph %q {\n  label=%q;\n  rankdir=LR;\n  node [style=filled, fontname=Helvetica];\n", p.Name, p.Name+" "+p.headline())
	for _, b := range bars {
		label := fmt.Sprintf("%s\n%s, %s", b.Name, b.Pools(), formatDuration(b.Planned.Finish-b.Planned.Start))
		fmt.Fprintf(out, "  %q [label=%q, shape=%s, fillcolor=%q, penwidth=%d];\n",
			b.Name, label, [2]string{"box", "hexagon"}[b.Pool], poolFills[b.Pool], pen[b.Critical])
	}
	for _, l := range links {
		transfer := ""
		if l.Crossing {
			transfer = fmt.Sprintf(", style=dashed, label=%q", formatDuration(l.Delay))
		}
		fmt.Fprintf(out, "  %q -> %q [penwidth=%d%s];\n", bars[l.From].Name, bars[l.To].Name, pen[l.Critical], transfer)
	}
	fmt.Fprintln(out, "}")
	return out.Flush()
}

// WriteMermaid writes a plan's graph as a Mermaid flowchart. Nodes are identified by number, because a task may be named "end",
// which is a keyword in Mermaid.
func WriteMermaid(w io.Writer, p *PlannedWorkflow) error {
	out := bufio.NewWriter(w)
	bars, links := p.tasksAndEdgesToDraw()
	fmt.Fprintln(out, "flowchart LR")
	for _, b := range bars {
		brackets := [2][2]string{{"[", "]"}, {"{{", "}}"}}[b.Pool]
		fmt.Fprintf(out, "  t%d%s\"%s<br>%s, %s\"%s:::pool%s\n",
			b.Task, brackets[0], escapeForMermaid(b.Name), b.Pools(), formatDuration(b.Planned.Finish-b.Planned.Start), brackets[1], b.Pool)
	}
	for i, l := range links {
		arrow := "-->"
		if l.Crossing {
			arrow = fmt.Sprintf("-.->|%q|", formatDuration(l.Delay))
		}
		fmt.Fprintf(out, "  t%d %s t%d\n", l.From, arrow, l.To)
		if l.Critical {
			fmt.Fprintf(out, "  linkStyle %d stroke-width:4px\n", i)
		}
	}
	for pool, fill := range poolFills {
		fmt.Fprintf(out, "  classDef pool%s fill:%s,color:#000\n", placement.Pool(pool), fill)
	}
	return out.Flush()
}

var mermaidMarkup = regexp.MustCompile(`[^\w .()-]`)

// escapeForMermaid escapes any character in a name that Mermaid could read as markup.
func escapeForMermaid(s string) string {
	return mermaidMarkup.ReplaceAllStringFunc(s, func(c string) string { return fmt.Sprintf("#%d;", []rune(c)[0]) })
}
