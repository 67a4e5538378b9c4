package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
)

// billColumn formats the table column that shows what a plan or a run pays. The column shows the bill if nodes are autoscaled.
// Otherwise it shows the cost, which then equals the bill.
type billColumn struct{ priced, autoscaled bool }

func billColumnOf(s *dag.Settings) billColumn { return billColumn{s.Priced, s.HasAutoscaledPool()} }

func (c billColumn) heading() string {
	switch {
	case !c.autoscaled:
		return "COST"
	case c.priced:
		return "BILL"
	}
	return "NODE TIME ON B"
}

// format formats a bill as money. If the pools have no prices, the bill is a number of seconds, and is formatted as a duration.
func (c billColumn) format(bill float64) string {
	if c.priced {
		return text.Money(bill)
	}
	return formatSeconds(bill)
}

// dropIfRedundant removes the column from a table if it would only repeat the time on B.
func (c billColumn) dropIfRedundant(rows [][]string, column int) [][]string {
	for i := range rows {
		if !c.priced && !c.autoscaled {
			rows[i] = slices.Delete(rows[i], column, column+1)
		}
	}
	return rows
}

// compareWithBaseline says how a finish time and a bill compare with those of a baseline, such as "12% sooner, 5% cheaper".
func (c billColumn) compareWithBaseline(finish, baselineFinish, bill, baselineBill float64) string {
	speed := DescribeRelativeChange(finish, baselineFinish, "sooner", "later", "as fast")
	if c.priced {
		return speed + ", " + DescribeRelativeChange(bill, baselineBill, "cheaper", "dearer", "same cost")
	}
	return speed + ", " + DescribeRelativeChange(bill, baselineBill, "less on B", "more on B", "same on B")
}

// describeNodeUse describes the nodes that a plan uses and their bill. It is empty if no pool is autoscaled.
func (p *PlannedWorkflow) describeNodeUse() string {
	var parts []string
	for _, id := range slices.Backward(slices.Collect(p.DAG.Autoscaled.All())) {
		switch flavor := p.DAG.Flavors.Get(id); {
		case p.Nodes[id] > 0:
			parts = append(parts, fmt.Sprintf("up to %s of %s, for %s of slot time in all", countWithNoun(p.Nodes[id], "node"), flavor, formatDuration(int64(p.NodeTime[id]))))
		case flavor.Name == "":
			parts = append(parts, "no node of "+flavor.String())
		}
	}
	if parts == nil {
		return ""
	}
	if p.DAG.Priced {
		return "Pays a bill of " + text.Money(p.Bill) + ", with " + strings.Join(parts, "; and ")
	}
	return "Pays for " + strings.Join(parts, "; and ")
}

// ParseBillOrCost parses a bill, or the cost if the bill is empty. A status that an older release wrote has only a cost.
func ParseBillOrCost(bill, cost string) float64 { return record.ParseCost(cmp.Or(bill, cost)) }
