package dag

import (
	"regexp"
	"strconv"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
)

// checkTimeAndCostTargets checks targetMakespan, maxSlowdown and targetCost, the three fields that trade time against the bill. The prices
// must already be set in s.
func (c *Checker) checkTimeAndCostTargets(s *Settings, spec *v1alpha1.WorkflowSpec, path *field.Path) {
	s.TargetMakespan = c.parsePositiveDuration(spec.TargetMakespan, path.Child("targetMakespan"))
	if spec.MaxSlowdown != "" {
		share, valid := parsePercentage(spec.MaxSlowdown)
		if s.MaxSlowdown = share; !valid {
			c.AddErrors(field.Invalid(path.Child("maxSlowdown"), string(spec.MaxSlowdown), "must be a percentage from 0% to 999%, such as 20%"))
		}
	}
	if spec.TargetCost != "" {
		cost, errs := pools.ParsePrice(spec.TargetCost, path.Child("targetCost"))
		s.TargetCost = &cost
		if c.AddErrors(errs...); !s.Priced && len(errs) == 0 {
			c.Warn(path.Child("targetCost"), "no prices are known, so this counts seconds on pool B; give pricePerSlotHour in the pools file, or spec.pools a pricePerHour")
		}
	}

	first := ""
	for _, f := range [][2]string{{"targetMakespan", string(spec.TargetMakespan)}, {"maxSlowdown", string(spec.MaxSlowdown)}, {"targetCost", string(spec.TargetCost)}} {
		switch name, value := f[0], f[1]; {
		case value == "":
		case first == "":
			first = name
		default:
			c.AddErrors(field.Forbidden(path.Child(name), "give at most one of targetMakespan, maxSlowdown and targetCost; remove this or "+first))
		}
	}
}

// percentagePattern is the pattern that the CRD has for percentages.
var percentagePattern = regexp.MustCompile(`^(0|[0-9]{1,3}(\.[0-9]{1,6})?%)$`)

// parsePercentage returns a percentage as a fraction.
func parsePercentage(value v1alpha1.Percentage) (fraction float64, valid bool) {
	if !percentagePattern.MatchString(string(value)) {
		return 0, false
	}
	percent, _ := strconv.ParseFloat(strings.TrimSuffix(string(value), "%"), 64) // The pattern admits only numbers.
	return percent / 100, true
}
