package expr

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

// costly has expressions that would each take from seconds to hours, or more memory than a machine has.
func costly() []string {
	nested := "[1]" + strings.Repeat(".map(a, [dyn(a), a, a, a])", 20)
	often := func(body string) string { return "lists.range(400000).all(i, dyn(" + body + ") != null)" }
	return []string{
		"lists.range(1000000000)",
		"lists.range(100000).map(a, lists.range(100000).map(b, a))",
		"[params.big]" + strings.Repeat(".map(a, a + a)", 30),
		"[params.list]" + strings.Repeat(".map(a, a + a)", 40) + "[0].sum()",
		"params.big.replace('', params.big)",
		"lists.range(100000).map(a, '').join(params.big)",
		"lists.range(100000).map(a, params.big).join()",
		"lists.range(400000).distinct()",
		nested, nested + " == " + nested, nested + ".flatten(99)", "toJSON(" + nested + ")", "'%s'.format([" + nested + "])",
		"params.big.matches(params.big)",
		"params.big.findAll('x*y|x')",
		"params.big.replaceRegex('x*y|x', '')",
		`params.big.findAll('x*y|\\Qx')`,
		"params.big.matches('[xy]{1000}z')",
		"params.big.find('" + strings.Repeat("(x?)", 300) + "z')",
		often("params.big.findAll('')"),
		often("params.big.matches('(x|xx|xxx)*y')"),
		often("'x'.matches('[xy]{999}' + string(i))"),
		often(`'x'.matches('\\pL\\pN' + string(i))`),
		often(`'x'.matches('(?i)[B-\\x{1E942}]' + string(i))`),
		often("item.getHours('America/New_York')"),
		often("'%.2f %e'.format([1.5, 2.5])"),
		often("'%s %d %x'.format([[1.5], 2, 3])"),
		often("argo.word('2026-13-45T00:00:00')"),
		"argo.string(" + nested + ")",
		"cel.bind(s, toJSON(lists.range(5000).map(i, {'k': [[1.5]]})), " + often("argo.items(s)") + ")",
		"cel.bind(s, " + "'['.replace('[', '" + strings.Repeat("[", 4000) + strings.Repeat("]", 4000) + "'), " + often("argo.items(s)") + ")",
		often("argo.slice(params.big, 1)"),
		often("params.big.split('')"),
		often("params.big.upperAscii().trim().charAt(9)"),
		often("sha256(params.big) + base64.encode(bytes(params.big))"),
		often("params.big.lastIndexOf('xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxy')"),
		"cel.bind(s, toJSON(lists.range(20000).map(i, 1)), " + often("fromJSON(s)") + ")",
		"cel.bind(l, lists.range(20000).map(i, 'é'), " + often("toJSON(l)") + ")",
		"cel.bind(l, lists.range(20000).map(i, i * 7919 % 20011), " + often("l.sort()") + ")",
		"cel.bind(m, lists.range(20000).transformMap(i, v, v), " + often("m.exists(k, true)") + ")",
		"cel.bind(l, lists.range(1000).map(i, params.big + string(i)), " + often("l.sort()") + ")",
	}
}

func TestCostlyExpressionsFail(t *testing.T) {
	for _, source := range costly() {
		if _, err := render(t, "${{ "+source+" }}", AsIs); !regexp.MustCompile("limit|exceeds").MatchString(fmt.Sprint(err)) {
			t.Errorf("%.80s: got %.200v", source, err)
		}
	}
}

// BenchmarkCostlyExpressions shows how long an expression can hold a worker. The limits aim at less than a second.
func BenchmarkCostlyExpressions(b *testing.B) {
	for i, source := range costly() {
		b.Run(fmt.Sprint(i), func(b *testing.B) {
			for b.Loop() {
				_, _ = render(b, "${{ "+source+" }}", AsIs)
			}
		})
	}
}

func TestOrdinaryPatternsTakeTheLargestOutput(t *testing.T) {
	for source, want := range map[string]string{
		`size(params.big.replace('xxxx', 'ab1 ').findAll('[a-z]+[0-9]'))`:          "65536",
		`size(params.big.replace('xxxx', 'ab1 ').replaceRegex('\\s+', ''))`:        "196608",
		`params.big.matches('^(accuracy|loss): [0-9]+\\.[0-9]{1,6} at step \\d+')`: "false",
		`size(lists.range(100000).map(i, 'tile-%d'.format([i])))`:                  "100000",
		`'a1b22c333'.findAll('[0-9]+', 2)`:                                         `["1","22"]`,
	} {
		if got, err := render(t, "${{ "+source+" }}", AsIs); got != want {
			t.Errorf("%s: got %q, %.200v, want %q", source, got, err, want)
		}
	}
}

func TestChargedSearchMissesNoMatch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(count int, from ...string) (s string) {
		for range count {
			s += from[random.IntN(len(from))]
		}
		return s
	}
	for range 2000 {
		source, text := pick(3, "a", "b*", "é", `\b`, "^", "$", "|", "(?m:^)", ".", " ?"), pick(12, "a", "b", "é", " ", "\n")
		b := &costBudget{used: &EvaluationCost{}}
		p, err := b.compilePattern(source)
		if err != nil {
			t.Fatal(err)
		}
		if got, want := b.chargeCostOfRegexMatches(p, text, -1), len(p.FindAllString(text, -1)); got < want {
			t.Errorf("%q in %q: charged for %d matches of %d", source, text, got, want)
		}
	}
}
