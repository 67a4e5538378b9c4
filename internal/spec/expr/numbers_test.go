package expr

import (
	"fmt"
	"strings"
	"testing"
)

func TestNumbersThatATaskWrote(t *testing.T) {
	written, err := FromJSON([]byte(`{"right": 90.0, "all": 100.0, "i": 7, "j": 2, "one": 1.0, "zero": -0.0, "million": 1e6, "odd": 9007199254740993,
		"seed": 340282366920938463463374607431768211455, "near": 340282366920938463463374607431768211454, "huge": 1e999,
		"runs": [{"acc": 1.0}, {"acc": 0.9}, {"acc": 0}], "mixed": [2, 0.5, 1.0]}`))
	if err != nil {
		t.Fatal(err)
	}
	for source, want := range map[string]string{
		"item.right / item.all": "0.9",
		"item.right / 100":      "0.9",
		"item.i / item.j":       "3",
		"item.i / 2.0":          "3.5",
		"item.right + 1":        "91",
		"item.odd + item.one":   "9007199254740994",
		"item.right % 7":        "6",
		"[type(item.right) == double, type(item.i) == int]":      "[true,true]",
		"[item.right, item.zero, item.million]":                  "[90,0,1000000]",
		"string(item.million) + ' ' + string(1e6)":               "1000000 1e+06",
		"'%d %s'.format([item.right, item.million])":             "90 1000000",
		"'%.1f'.format([item.right])":                            "90.0",
		"lists.range(item.one + 1)":                              "[0,1]",
		"['a', 'b'][item.one] + 'abc'.substring(item.one)":       "bbc",
		"math.ceil(item.i)":                                      "7",
		"item.runs.sortBy(r, r.acc)":                             `[{"acc":0},{"acc":0.9},{"acc":1}]`,
		"item.mixed.sort()":                                      "[0.5,1,2]",
		"[item.mixed.sum(), item.mixed.min(), item.mixed.max()]": "[3.5,0.5,2]",
		"item.one in [1, 2] && item.one == 1":                    "true",
		"[item.seed, string(item.seed), item.huge]":              `[340282366920938463463374607431768211455,"340282366920938463463374607431768211455",1e999]`,
		"[item.seed == item.near, item.seed > 1e38]":             "[false,true]",
		"item.right / item.zero":                                 "division by zero",
		"item.i / (item.j - 2)":                                  "division by zero",
		"item.mixed[1] % 2":                                      "no such overload",
	} {
		compiled, err := (&Compiler{}).Compile("${{ "+source+" }}", anything, Anything)
		if err != nil {
			t.Fatal(err)
		}
		got, err := compiled.Render(Vars{"item": written}, &EvaluationCost{}, AsIs)
		if got != want && (err == nil || !strings.Contains(fmt.Sprint(err), "}}: "+want)) {
			t.Errorf("%s: got %q, %v, want %q", source, got, err, want)
		}
	}
}

func TestWholeNumbersOfASpecAreInts(t *testing.T) {
	if got, err := render(t, "${{ 5 / params.whole }} ${{ params.whole * 1.25 }}", AsIs); got != "2 2.5" {
		t.Errorf("got %q, %v", got, err)
	}
}
