package report

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// tradeoffTable returns a table, with its heading, of the plans from the fastest to the cheapest.
func (p *PlannedWorkflow) tradeoffTable() [][]string {
	fastest, bill := p.TradeoffPlans[0], billColumnOf(&p.DAG.Settings)
	rows := [][]string{{"FINISH", "TIME ON B", bill.heading(), "AGAINST THE FASTEST"}}
	for i, point := range p.TradeoffPlans {
		remark := ""
		if i > 0 {
			remark = DescribeRelativeChange(float64(point.Makespan), float64(fastest.Makespan), "sooner", "later", "as fast") + ", " + DescribeRelativeChange(point.Bill, fastest.Bill, "cheaper", "dearer", "same cost")
		}
		rows = append(rows, []string{formatAsTargetMakespan(point), formatDuration(point.Busy[placement.B]), bill.format(point.Bill), remark})
	}
	if p.DAG.Autoscaled&pools.FlavorsOf(placement.B) != 0 {
		rows[0] = slices.Insert(rows[0], 3, "NODES ON B")
		for i, point := range p.TradeoffPlans {
			rows[i+1] = slices.Insert(rows[i+1], 3, strconv.Itoa(point.NodesOn(placement.B)))
		}
	}
	return bill.dropIfRedundant(rows, 2)
}

// formatAsTargetMakespan formats a plan's makespan, rounded up. A user may copy the value into targetMakespan, and a value that was rounded
// down would exclude this plan.
func formatAsTargetMakespan(p *plan.Plan) string {
	finish := time.Duration(p.Makespan)
	unit := min(text.RoundingUnit(finish), time.Second)
	return text.ExactDuration((finish + unit - 1).Truncate(unit))
}

func (p *PlannedWorkflow) tradeoffAdvice() string {
	if len(p.TradeoffPlans) == 1 {
		return "The fastest plan is also the cheapest found."
	}
	return "Set spec.targetMakespan to one of these finish times to run the cheapest plan found within it. spec.maxSlowdown and spec.targetCost choose by the other columns."
}

func (t Terminal) printTradeoff(p *PlannedWorkflow) {
	t.printTableToFit(p.tradeoffTable())
	t.printLine("")
	t.printParagraph("", p.tradeoffAdvice())
}

// tradeoffChart is the page's picture of the bill against the finish, in SVG units.
type tradeoffChart struct {
	// Steps is the SVG path of a step line, which shows the lowest bill of any plan that finishes by each time.
	Steps          string
	Points         []tradeoffPoint
	XTicks, YTicks []tradeoffAxisMark
	BillHeading    string
	Table          [][]string
	Advice         string
}

type tradeoffPoint struct {
	X, Y int
	// Kind is "front" for a plan on the trade-off curve, "chosen" for the plan that the page shows, or "rule" for a rule of
	// thumb.
	Kind         string
	Label, Title string
}

type tradeoffAxisMark struct {
	At    int
	Label string
}

// These are the edges of the trade-off chart's plotting area, in SVG units.
const plotLeft, plotRight, plotTop, plotBottom = 80, 620, 20, 250

// tradeoffChart returns the chart of bill against finish time, or nil if the trade-off has not been computed.
func (p *PlannedWorkflow) tradeoffChart() *tradeoffChart {
	if p.TradeoffPlans == nil {
		return nil
	}
	bill := billColumnOf(&p.DAG.Settings)
	c := &tradeoffChart{BillHeading: strings.ToLower(bill.heading()), Table: p.tradeoffTable(), Advice: p.tradeoffAdvice()}
	latest, dearest := max(p.TradeoffPlans[len(p.TradeoffPlans)-1].Makespan, p.Makespan, 1), max(p.TradeoffPlans[0].Bill, p.Bill, 1e-9)
	// A rule of thumb that is far slower or dearer than the plans would squeeze them into a corner of the chart, so it is shown
	// only in the table.
	const farWorse = 3
	names, shownRules := baselineNames(p.AllA.Busy[placement.B] == 0, p.AllB.Busy[placement.A] == 0), map[int]*plan.PricedSchedule{}
	width, height := float64(latest), dearest
	for i, rule := range p.All() {
		if rule.Makespan/farWorse <= latest && rule.Bill/farWorse <= dearest {
			shownRules[i], width, height = rule, max(width, float64(rule.Makespan)), max(height, rule.Bill)
		}
	}
	width, height = 1.1*width, 1.1*height
	x := func(finish int64) int { return plotLeft + int(float64(finish)/width*(plotRight-plotLeft)) }
	y := func(amount float64) int { return plotBottom - int(amount/height*(plotBottom-plotTop)) }
	add := func(kind, name string, o plan.PricedSchedule) {
		point := tradeoffPoint{X: x(o.Makespan), Y: y(o.Bill), Kind: kind, Label: name, Title: formatDuration(o.Makespan) + " for " + bill.format(o.Bill)}
		if i := slices.IndexFunc(c.Points, func(other tradeoffPoint) bool { return other.Label != "" && other.X == point.X && other.Y == point.Y }); i >= 0 {
			c.Points[i].Label += ", " + name
		} else {
			c.Points = append(c.Points, point)
		}
	}

	c.Steps = fmt.Sprintf("M%d %d", x(p.TradeoffPlans[0].Makespan), plotTop)
	for _, point := range p.TradeoffPlans {
		c.Steps += fmt.Sprintf("H%dV%d", x(point.Makespan), y(point.Bill))
		add("front", "", point.PricedSchedule())
	}
	c.Steps += fmt.Sprintf("H%d", plotRight)
	add("chosen", "this plan", p.PricedSchedule())
	for _, i := range slices.Sorted(maps.Keys(shownRules)) {
		add("rule", names[i], *shownRules[i])
	}
	for step, at := timeAxisMarkInterval(time.Duration(2*width)), time.Duration(0); float64(at) < width; at += step {
		c.XTicks = append(c.XTicks, tradeoffAxisMark{x(int64(at)), text.ExactDuration(at)})
	}
	for _, amount := range []float64{0, height / 2.2, height / 1.1} {
		c.YTicks = append(c.YTicks, tradeoffAxisMark{y(amount), bill.format(amount)})
	}
	return c
}
