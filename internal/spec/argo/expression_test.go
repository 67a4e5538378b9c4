package argo

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/Knetic/govaluate"
	"github.com/Masterminds/sprig/v3"
	"github.com/evilmonkeyinc/jsonpath"
	exprlang "github.com/expr-lang/expr"
	"github.com/expr-lang/expr/builtin"

	"github.com/duopool/duopool/internal/spec/expr"
)

// valueSets are the Workflow's parameters for each evaluation. w is any text, n and m are whole, x is a number,
// list and doc are JSON, and bare is what a condition may have without quotes.
var valueSets = []map[string]string{
	{"w": "Tile-12.tar.gz", "v": "Tile", "n": "3", "m": "7", "x": "2.5", "list": `[3, 1, 2, 3]`, "doc": `{"a": {"b-c": "deep"}, "rows": [{"k": "p", "n": 1}, {"k": "q", "n": 5}, {"k": "r", "n": 9}]}`, "bare": "heads", "flag": "true"},
	{"w": " s3://bucket/a b/ ", "v": "/ ", "n": "12", "m": "5", "x": "-0.25", "list": `[10]`, "doc": `{"a": {"b-c": 4, "z": null}, "rows": [{"k": "s", "n": 7}, {"k": "t", "n": 2}]}`, "bare": "10", "flag": "false"},
	{"w": "", "v": "", "n": "1", "m": "1", "x": "4", "list": `[0, 5]`, "doc": `{"a": {"b-c": ["l"], "z": "set"}, "rows": [{"k": "", "n": 0}, {"k": "u", "n": 6}]}`, "bare": "true", "flag": "true"},
	{"w": `é,"q",$1,é`, "v": "é", "n": "2", "m": "-4", "x": "1e3", "list": `[2, 2]`, "doc": `{"a": {"b-c": true}, "rows": [{"k": "é", "n": 2.5}, {"k": "w", "n": 8}]}`, "bare": "1.50", "flag": "false"},
}

// newScope returns a scope in which the parameters are declared, with no values to fill in.
func newScope() *variableScope {
	im := &importer{source: &argoSourceObject{}}
	for name := range valueSets[0] {
		im.parameters = append(im.parameters, &workflowParameter{name: name, value: new("")})
	}
	return &variableScope{importer: im}
}

func evaluateCEL(c celExpr, values map[string]string) (string, error) {
	compiled, err := new(expr.Compiler).Compile(c.asManifestExpression(), func(expr.VariableRef, int) (expr.StaticType, error) { return expr.Unknown, nil }, expr.Anything)
	if err != nil {
		return "", err
	}
	params, _ := expr.FromJSON(encodeJSON(values))
	return compiled.Render(expr.Vars{"params": params}, &expr.EvaluationCost{}, expr.AsIs)
}

// evaluateAsArgo runs the libraries that Argo does, with the names that its util/expr/env gives them.
func evaluateAsArgo(source string, values map[string]string) (string, error) {
	result, err := exprlang.Eval(source, map[string]any{
		"workflow": map[string]any{"parameters": values}, "sprig": sprig.GenericFuncMap(), "asInt": builtin.Int, "asFloat": builtin.Float,
		"toJson": func(v any) string { return string(encodeJSON(v)) },
		"jsonpath": func(text, path string) (any, error) {
			var doc any
			if err := json.Unmarshal([]byte(text), &doc); err != nil {
				return nil, err
			}
			return jsonpath.Query(path, doc)
		},
	})
	return unquotedJSONText(encodeJSON(result)), err
}

var shorthand = regexp.MustCompile(`@(\w+)`)

// expressions write @w for workflow.parameters.w.
var expressions = []string{
	`@w`, `workflow.parameters["w"] + "-" + @n`, `asInt(@n) + 1`, `int(@n) * int(@m) - 2`, `int(@m) / int(@n)`, `int(@m) % int(@n)`, `-int(@n)`,
	`asFloat(@x) * 2`, `float(@x) + int(@n)`, `1.5 + 1`, `string(int(@n) + 1) + "Gi"`, `abs(int(@m))`, `floor(float(@x))`, `ceil(float(@x))`, `round(float(@x))`,
	`max(int(@n), int(@m))`, `min(int(@n), 2, int(@m))`, `@n == "3" ? "yes" : 0`, `@n == 3`, `@n != "3" and not (@flag == "true")`, `int(@n) > 2 || float(@x) <= 0`, `@w < @v`,
	`@w in ["", "x"]`, `@w not in ["", "x"]`, `@w contains @v`, `@w startsWith @v`, `@w endsWith @v`, `@w matches "^[A-Z]"`, `1..int(@n)`, `len(@n)`, `len(@w)`, `@w == nil`,
	`trim(@w)`, `trim(@w, " /é")`, `upper(@w)`, `lower(@w)`, `split(@w, ",")`, `split(@w, "/")[0]`, `split(@w, ".")[-1]`, `join(split(@w, "."), "_")`, `join(split(@w, "."))`,
	`replace(@w, "a", "$0")`, `hasPrefix(@w, @v)`, `hasSuffix(@w, @v)`, `trimPrefix(@w, @v)`, `trimSuffix(@w, ".gz")`, `indexOf(@n + @m, "1")`, `lastIndexOf(@n + @m, "1")`,
	`toBase64(@w)`, `fromBase64(toBase64(@w))`, `@n[0:1]`, `fromJSON(@list)[1:]`, `fromJSON(@list)[:-1]`, `fromJSON(@list)[-2:9]`,
	`first(fromJSON(@list))`, `last(fromJSON(@list))`, `len(fromJSON(@list))`, `concat(fromJSON(@list), [1], ["a"])`, `fromJSON(@list)[0] + fromJSON(@list)[-1]`,
	`filter(fromJSON(@list), # > 1)`, `map(fromJSON(@list), {# * 2})`, `count(fromJSON(@list), # == 2)`, `all(fromJSON(@list), # > 0)`, `any(fromJSON(@list), # > 4)`,
	`none(fromJSON(@list), # > 4)`, `one(fromJSON(@list), # == 2)`, `map(fromJSON(@doc).rows, .k + @v)`, `map(filter(fromJSON(@doc).rows, .n > 2), map(1..2, # + 1))`,
	`fromJSON(@doc).a["b-c"]`, `fromJSON(@doc).a.z ?? "unset"`, `fromJSON(@doc)?.none?.deeper ?? 5`, `len(keys(fromJSON(@doc).a))`, `toJson({"k": @w, n: [1, true, nil]})`, `toJson(@w)`,
	`let twice = int(@n) * 2; twice + twice`,
	`jsonpath(@doc, "$.a['b-c']")`, `jsonpath(@doc, "$.rows[1].k")`, `jsonpath(@doc, "$.rows[-1].n")`, `jsonpath(@doc, "$.rows[*].k")`, `jsonpath(@doc, "$.rows[1:].n")`,
	`jsonpath(@doc, "$.rows.length")`, `jsonpath(@doc, "$.rows[?(" + "@" + ".n > 4)].k")`, `jsonpath(@list, "$[0]")`, `toJson(jsonpath(@doc, "$"))`,

	`sprig.trim(@w)`, `sprig.upper(@w)`, `sprig.lower(@w)`, `sprig.nospace(@w)`, `sprig.replace("/", "-", @w)`, `sprig.contains(@v, @w)`, `sprig.hasPrefix(@v, @w)`, `sprig.hasSuffix(@v, @w)`,
	`sprig.trimPrefix(" s3://", @w)`, `sprig.trimSuffix(@v, @w)`, `sprig.trimAll(" /-]", @w)`, `sprig.trunc(5, @n + "abcdef")`, `sprig.trunc(-3, @n)`, `sprig.trunc(40, @w)`,
	`sprig.substr(1, 3, @n + "a")`, `sprig.substr(1, -1, @n)`, `sprig.splitList(".", @w)`, `sprig.split(".", @w)._0`, `sprig.join("+", fromJSON(@list))`, `sprig.cat(@w, 1, @n)`,
	`sprig.toString(int(@n))`, `sprig.quote(@w)`, `sprig.squote(@w)`, `sprig.atoi(@n)`, `sprig.atoi(@w)`, `sprig.int(@n) + sprig.int64(@w)`, `sprig.int(@x)`, `sprig.float64(@x)`,
	`sprig.add(@n, 1, @m)`, `sprig.add1(@n)`, `sprig.sub(@n, @m)`, `sprig.mul(@n, @m)`, `sprig.div(@m, @n)`, `sprig.mod(@m, @n)`, `sprig.max(@n, @m)`, `sprig.min(@n, @m, 2)`,
	`sprig.toJson(fromJSON(@doc))`, `sprig.mustToJson([@w])`, `sprig.toRawJson(@w)`, `sprig.fromJson(@doc).rows[0].n`, `sprig.mustFromJson(@list)`,
	`sprig.b64enc(@w)`, `sprig.b64dec(sprig.b64enc(@w))`, `sprig.sha256sum(@w)`,
	`sprig.regexMatch("\\d+", @w)`, `sprig.regexFind("[a-z]+", @w)`, `sprig.regexFindAll("[a-z0-9]", "x" + @w, 2)`, `sprig.regexFindAll("[a-z0-9]", "x" + @w, -1)`,
	`sprig.regexReplaceAll("([a-z])\\.", @w, "${1}_")`, `sprig.regexReplaceAllLiteral("[^a-z]", @w, "$1")`, `sprig.regexQuoteMeta(@w)`,
	`sprig.base(@w)`, `sprig.base(sprig.trim(@w))`, `sprig.base("/")`, `sprig.ext(@w)`, `sprig.first(fromJSON(@list))`, `sprig.last(fromJSON(@list))`, `sprig.until(int(@n))`,
	`sprig.uniq(fromJSON(@list))`, `sprig.sortAlpha(fromJSON(@list))`, `sprig.compact([@w, @v, 0, "k"])`, `sprig.has(@w, ["", "k"])`, `sprig.concat([@w], [1])`, `sprig.list(@w, 2)`,
	`sprig.hasKey(fromJSON(@doc).a, "z")`, `sprig.get(fromJSON(@doc).a, "none")`, `sprig.dict("k", @w)`, `sprig.empty(@w)`, `sprig.empty(fromJSON(@list)[0])`,

	`@w[0:3]`, `@w[-2:]`, `@w[int(@m):int(@n)]`, `fromJSON(@doc).rows[0].k[:1]`, `sprig.trunc(int(@m), @w)`, `sprig.trunc(1, @w)`, `sprig.substr(-1, 0, @w)`, `sprig.substr(0, int(@m), @w)`,
	`indexOf(@w, ",")`, `lastIndexOf(@w, @v)`, `sprig.int(@bare)`, `sprig.int("0x1f") + sprig.int("017") + sprig.int(" 4") + sprig.int("1_000")`, `sprig.int64("9007199254740993")`,
	`sprig.int(fromJSON(@doc).a["b-c"])`, `sprig.int(fromJSON(@doc).none)`, `sprig.float64(@w)`, `string(fromJSON(@doc))`, `string(fromJSON(@list)[0] * 1000000)`, `string(float(@x))`,
	`map(1..2, string(# * 1000000))`, `sprig.cat(fromJSON(@list), 1e21)`, `sprig.join(",", [1e6, nil, [@w]])`, `sprig.quote("\x1b" + @w)`, `toJson("<" + @w + "&")`, `["<" + @w]`, `sprig.toRawJson("<&>")`,
	`sprig.last(sprig.splitList("/", @w))`, `first(split(@w, "."))`, `fromJSON(@doc).none != true`, `fromJSON(@doc)[@w] == nil`, `sprig.split(".", @w)._9`, `sprig.default(3, fromJSON(@doc).a.z)`,
	`fromJSON("9007199254740993")`, `fromJSON(@doc).rows[0].k + fromJSON(@doc).rows[1].k`,
	`sprig.default("none", @w)`, `sprig.coalesce(@w, @v, "last")`, `sprig.ternary("a", "b", @flag == "true")`,
}

func TestExpressionsGiveWhatArgosDo(t *testing.T) {
	for _, short := range expressions {
		source := shorthand.ReplaceAllString(short, "workflow.parameters.$1")
		translated, err := newScope().translateExpression(source)
		if err != nil {
			t.Errorf("%s: %v", short, err)
			continue
		}
		for _, values := range valueSets {
			want, err := evaluateAsArgo(source, values)
			if err != nil {
				t.Errorf("%s: Argo's side fails: %v", short, err)
			} else if got, err := evaluateCEL(formatAsArgoTagValue(translated).value, values); got != want || err != nil {
				t.Errorf("%s with w=%q n=%s: got %q, %v, want %q from %s", short, values["w"], values["n"], got, err, want, translated)
			}
		}
	}
}

func TestEveryFunctionIsCompared(t *testing.T) {
	for _, name := range slices.Concat(slices.Collect(maps.Keys(functions)), slices.Collect(maps.Keys(predicateFunctions))) {
		if !regexp.MustCompile(`(^|[^.\w])` + regexp.QuoteMeta(name) + `\(`).MatchString(strings.Join(expressions, " ")) {
			t.Errorf("no expression calls %s", name)
		}
	}
}

// holdsInArgo fills the tags in, and has govaluate read every bare word as a string, as Argo's shouldExecute does.
func holdsInArgo(when string, values map[string]string) (string, error) {
	parsed, err := govaluate.NewEvaluableExpression(shorthand.ReplaceAllStringFunc(when, func(tag string) string { return values[tag[1:]] }))
	if err != nil {
		return "", err
	}
	tokens := parsed.Tokens()
	for i := range tokens {
		if tokens[i].Kind == govaluate.VARIABLE {
			tokens[i].Kind = govaluate.STRING
		}
	}
	if parsed, err = govaluate.NewEvaluableExpressionFromTokens(tokens); err != nil {
		return "", err
	}
	result, err := parsed.Evaluate(nil)
	return fmt.Sprint(result), err
}

func TestConditionsHoldWhenArgosDo(t *testing.T) {
	for _, when := range []string{
		`@bare == heads`, `@bare != heads`, `"@bare" == heads`, `'@bare' == '10'`, `@bare == 10`, `@bare == "10"`, `@bare == 1.5`, `@bare == true`, `'@bare' == true`, `@bare == @bare`,
		`@flag`, `!@flag`, `@flag == true`, `"@flag" == "true"`, `@flag == 'true'`, `@n > 2`, `@n >= @m`, `@n + 1 < @m * 2`, `@n / 2 == 1.5`, `@n - 1 == 0`, `@n % 2 == 1`, `'@n' < '2'`,
		`@bare == heads || (@n > 2 && @flag)`, `!(@n == 3) && @flag || @m == 5`, `"@bare" =~ "^h"`, `"@bare" !~ '\\d'`, `@bare in (heads, 10)`, `"@bare" in ('true', 'x')`,
		`run_@n == run_3`, `"a @n b" == 'a 3 b'`, `'@v' != ''`, `1 == 2`,
		`'2024-@n-01' == '2024-12-01 00:00'`, `'2024-03-01T10:00:00+02:00' == '2024-03-01T08:00:00Z'`, `'@v' == '@bare'`,
	} {
		w, err := newScope().translateTags(shorthand.ReplaceAllString(when, "{{workflow.parameters.$1}}"))
		if err != nil {
			t.Fatal(err)
		}
		translated, err := parseCondition(w)
		if err != nil {
			t.Errorf("%s: %v", when, err)
			continue
		}
		for _, values := range valueSets {
			want, err := holdsInArgo(when, values)
			if err != nil {
				t.Errorf("%s: Argo's side fails: %v", when, err)
			} else if got, err := evaluateCEL(translated, values); got != want || err != nil {
				t.Errorf("%s with bare=%s n=%s: got %s, %v, want %s from %s", when, values["bare"], values["n"], got, err, want, translated)
			}
		}
	}
}
