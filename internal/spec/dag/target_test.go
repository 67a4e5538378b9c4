package dag

import "testing"

func TestASpecHasAtMostOneValidTarget(t *testing.T) {
	for settings, want := range map[string]string{
		"maxSlowdown: 20%":                     "",
		"targetCost: 25":                       "",
		"maxSlowdown: 20":                      "maxSlowdown: Invalid value: \"20\": must be a percentage",
		"targetCost: $25":                      "targetCost: Invalid",
		"targetMakespan: 1h\ntargetCost: '25'": "targetCost: Forbidden: give at most one of targetMakespan, maxSlowdown and targetCost; remove this or targetMakespan",
	} {
		_, errs := Build(oneTask(t, settings, ""), nil)
		expectOnly(t, settings, errs, want)
	}
}
