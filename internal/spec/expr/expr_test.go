package expr

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

func anything(ref VariableRef, _ int) (StaticType, error) {
	if ref.String() == "params.text" {
		return AnyString, nil
	}
	return Unknown, nil
}

func render(t testing.TB, source string, escaping EscapeMode) (string, error) {
	t.Helper()
	params, err := FromSpecJSON([]byte(`{"n": 3, "whole": 2.0, "x": 1.5, "text": "a $(HOME) ${{ 1 }}", "list": [3, 1, 2], "map": {"b": "<", "a": [null], "c": 1, "d": 2},
		"big": "` + strings.Repeat("x", 256<<10) + `"}`))
	if err != nil {
		t.Fatal(err)
	}
	compiled, err := (&Compiler{}).Compile(source, anything, Anything)
	if err != nil {
		return "", err
	}
	return compiled.Render(Vars{"params": params, "item": Time(time.Unix(86400, 0))}, &EvaluationCost{}, escaping)
}

func TestValuesAsText(t *testing.T) {
	for source, want := range map[string]string{
		"a${{params.n}}b${{ params.n + 1 }}":                       "a3b4",
		"${{ params.whole + 1 }} ${{ params.x * 2.0 }} ${{ 1e7 }}": "3 3 10000000",
		"${{ params.map }}":                                        `{"a":[null],"b":"<","c":1,"d":2}`,
		`${{ argo.items('[{"a": 1.50}, "b", 2.0]').map(item, type(item) == map ? item.a : item) }}`: `[1.50,"b",2.0]`,
		"${{ params.text }}": "a $(HOME) ${{ 1 }}",
		"${{ '${{' }} ${{ '}}' }} ${{ {'a': {'b': 1}} }}}":                                                                           `${{ }} {"a":{"b":1}}}`,
		`${{ r'\' + """'}}""" + "\"" }}`:                                                                                             `\'}}"`,
		"${{ params.list.sort() }} ${{ params.list.sum() }} ${{ params.list.max() }}":                                                "[1,2,3] 6 3",
		"${{ lists.range(3).map(item, item * 2) }} ${{ math.ceil(params.x) }}":                                                       "[0,2,4] 2",
		"${{ params.map.map(k, k).join('') }} ${{ {3: 1, 1: 1, 2: 1}.transformList(k, v, k) }}":                                      "abcd [1,2,3]",
		"${{ fromJSON('[1.0]')[0] + 1 }} ${{ toJSON('a') }}":                                                                         `2 "a"`,
		`${{ shellQuote("it's") }} ${{ shellQuote(['a b', 1, '']) }}`:                                                                `'it'\''s' 'a b' 1 ''`,
		"${{ params.?none.orValue('x') }} ${{ params.?n }} ${{ has(params.text) }}":                                                  "x 3 true",
		"${{ item }} ${{ item.getFullYear() }} ${{ duration('90s') }}":                                                               "1970-01-02T00:00:00Z 1970 1m30s",
		"${{ 'a-b'.replace('-', '+').upperAscii() }} ${{ '%03d'.size() }} ${{ 'a1'.find('[0-9]') }}":                                 "A+B 4 1",
		"${{ 2 in params.list && params.list != [1] && 'c' in params.map && 'ab'.matches('^a') }}":                                   "true",
		"${{ [[1], [1, 2]].flatten().distinct() }} ${{ params.list.indexOf(2) }} ${{ 'ab'.indexOf('b') }} ${{ '%s'.format(['x']) }}": "[1,2] 2 1 x",
		"${{ size(lists.range(20000).map(i, {'n': i}).filter(m, m.n % 2 == 0)) }}":                                                   "10000",
	} {
		if got, err := render(t, source, AsIs); got != want {
			t.Errorf("%s: got %q, %v, want %q", source, got, err, want)
		}
	}
}

func TestKubeletLeavesValuesAlone(t *testing.T) {
	for source, want := range map[string]string{
		"$(USER) ${{ params.text }}": "$(USER) a $$(HOME) $${{ 1 }}",
		"$${{ '(HOME)' }}":           "$$(HOME)",
		"$(cat ${{ '$x' }}) $$":      "$$(cat $$x) $$",
		"$$${{ '(HOME)' }}":          "$$(HOME)",
	} {
		if got, err := render(t, source, ForKubelet); got != want {
			t.Errorf("%s: got %q, %v, want %q", source, got, err, want)
		}
	}
}

func TestErrorsShowTheExpressionAndItsValues(t *testing.T) {
	for source, want := range map[string]string{
		"${{ params.n":           "has no closing }}",
		"${{ }}":                 "is empty",
		"${{ 1 + }}":             "${{ 1 + }}: Syntax error",
		"${{ params.text + 1 }}": "no matching overload for '_+_' applied to '(string, int)'",
		"${{ params.list[7] }}":  "${{ params.list[7] }}: index out of bounds: 7, where params.list is [3,1,2]",
		"${{ params.map.e }}":    `no such key: e, where params.map is {"a":[null]`,
		"${{ 1.0 / 0.0 }}":       "unsupported value",
		"${{ fromJSON('{') }}":   "not JSON",
		"${{ params.n.join() }}": "no such overload",
	} {
		if _, err := render(t, source, AsIs); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", source, err, want)
		}
	}
}

func TestRefsLeaveOutLoopVariables(t *testing.T) {
	compiled, err := (&Compiler{}).Compile(`${{ item.map(item, item.x + tasks["a-b"].outputs.?n.value()) + params.list[index].y + lists.range(1) }}`, anything, Anything)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, ref := range compiled.Refs() {
		got = append(got, ref.String())
	}
	if !slices.Equal(got, []string{"item", "tasks.a-b.outputs.n", "params.list", "index"}) {
		t.Errorf("got %v", got)
	}
}
