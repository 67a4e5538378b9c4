// Package mutant damages manifests for fuzz tests. Go's own fuzzer takes no seed, so it would make
// CI pass or fail by chance.
package mutant

import (
	"math/rand/v2"
	"regexp"
	"strings"
)

var (
	token   = regexp.MustCompile(`[\w.$/-]+|\s+|.`)
	strange = []string{
		"", "null", "{}", "[]", "[[]]", "[null]", "{a: {}}", `""`, "no", "-1", "1e99", "0", "*a", "&a", "<<", "!!binary", "$patch", "|", "#", "? ",
		"\n", "\n---\n", "\t", ": ", "\x1b", "é", `"{{item}}"`, "99999999999h",
	}
)

// Generate returns n copies of text, each with a few tokens replaced. The same text gives the same copies.
func Generate(text string, n int) []string {
	random, tokens := rand.New(rand.NewPCG(1, 2)), token.FindAllString(text, -1)
	mutants := make([]string, n)
	for i := range mutants {
		changed := append([]string(nil), tokens...)
		for range 1 + random.IntN(3) {
			from := [][]string{strange, tokens}[random.IntN(2)]
			changed[random.IntN(len(changed))] = from[random.IntN(len(from))]
		}
		mutants[i] = strings.Join(changed, "")
	}
	return mutants
}
