package expr

import (
	"io"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode/utf8"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
)

// instructionsPerStep converts the work of matching a regular expression into cost. Running this many of the matcher's
// instructions, each on one character, costs 1.
const instructionsPerStep = 16

// compiledRegex is a compiled regular expression, with the figures that its cost is estimated from.
type compiledRegex struct {
	*regexp.Regexp
	// size is an upper bound on the work of matching one character of text, counted in instructions of the compiled pattern.
	size int
	// skippingFirstRune matches any one character and then the pattern. It lets a search resume in the middle of a text,
	// where ^ and \b need to see the character before.
	skippingFirstRune *regexp.Regexp
}

// wideRange finds a character range in a regular expression whose upper end is not ASCII. Such a range is slow to compile if
// case is ignored, because the parser goes through every character in it.
var wideRange = regexp.MustCompile(`-(\\x|[^\x00-\x7f])`)

// compilePattern compiles a regular expression once for each evaluation.
func (b *costBudget) compilePattern(source string) (*compiledRegex, error) {
	if known := b.patterns[source]; known != nil {
		return known, nil
	}
	const perCompile, perByte, perUnicodeClass, perFoldedRange, perInstruction = 50, 2, 2000, 50_000, 8
	b.charge(perCompile + perByte*len(source) + perUnicodeClass*strings.Count(strings.ToLower(source), `\p`))
	if strings.Contains(source, "(?i") {
		b.charge(perFoldedRange * len(wideRange.FindAllStringIndex(source, -1)))
	}
	tree, err := syntax.Parse(source, syntax.Perl)
	if err != nil {
		return nil, err
	}
	instructions := countInstructions(tree)
	b.charge(perInstruction * instructions)
	// Package regexp copies the positions of all capture groups for each partial match that it follows, so many groups make
	// each character cost more.
	p := &compiledRegex{size: instructions * (1 + tree.MaxCap()/32)}
	if p.Regexp, err = regexp.Compile(source); err != nil {
		return nil, err
	}
	if b.patterns == nil {
		b.patterns = map[string]*compiledRegex{}
	}
	b.patterns[source] = p
	return p, nil
}

// countInstructions estimates how many instructions a regular expression compiles to, without compiling it.
func countInstructions(tree *syntax.Regexp) int {
	if tree.Op == syntax.OpLiteral {
		return len(tree.Rune)
	}
	count := 1
	for _, sub := range tree.Sub {
		count += countInstructions(sub)
	}
	if tree.Op == syntax.OpRepeat {
		count *= max(tree.Min, tree.Max, 1)
	}
	return count
}

// callRegexFunction runs matches, find, findAll or replaceRegex. It returns nil for any other call.
func (b *costBudget) callRegexFunction(function string, args []ref.Val) ref.Val {
	if function != "matches" && function != "find" && function != "findAll" && function != replaceRegex {
		return nil
	}
	text, isText := args[0].(types.String)
	source, isPattern := args[1].(types.String)
	if !isText || !isPattern {
		return types.NewErr("no such overload: %s", function)
	}
	p, err := b.compilePattern(string(source))
	if err != nil {
		return types.WrapErr(err)
	}
	s := string(text)
	b.charge(len(s) * p.size / instructionsPerStep)
	switch function {
	case "matches":
		return types.Bool(p.MatchString(s))
	case "find":
		return types.String(p.FindString(s))
	case "findAll":
		most, isInt := types.Int(-1), true
		if len(args) > 2 {
			most, isInt = toInt(args[2]).(types.Int)
		}
		if !isInt {
			return types.NewErr("no such overload: %s", function)
		}
		b.chargeCostOfRegexMatches(p, s, int(most))
		return types.NewStringList(types.DefaultTypeAdapter, p.FindAllString(s, int(most)))
	}
	replacement, isText := args[2].(types.String)
	if !isText {
		return types.NewErr("no such overload: %s", function)
	}
	// Each $ in the replacement can repeat a match.
	if b.chargeCostOfRegexMatches(p, s, -1)*len(replacement)+len(s)*(1+strings.Count(string(replacement), "$")) > maxBytes {
		return types.WrapErr(errTooLarge)
	}
	return types.String(p.ReplaceAllString(s, string(replacement)))
}

// chargeCostOfRegexMatches adds the work of finding up to maxMatches matches of a regular expression to the evaluation's cost, and
// returns their number. The search for one match may read far past that match, as a*b|a does in a text of a's, so finding all
// matches can take quadratic time. Package regexp cannot be interrupted. So this function first makes the same searches through
// a reader that adds to the cost for each character that is read again.
func (b *costBudget) chargeCostOfRegexMatches(p *compiledRegex, s string, maxMatches int) (matches int) {
	const perMatch = 3
	reader := &costTrackingRuneReader{budget: b, text: s, size: p.size}
	for at := 0; at <= len(s) && matches != maxMatches; matches++ {
		_, behind := utf8.DecodeLastRuneInString(s[:at])
		search := p.Regexp
		if at > 0 {
			search = p.regexpSkippingFirstRune()
		}
		reader.next = at - behind
		found := search.FindReaderIndex(reader)
		if found == nil {
			break
		}
		b.charge(perMatch)
		_, ahead := utf8.DecodeRuneInString(s[at:])
		at = max(at-behind+found[1], at+max(ahead, 1))
	}
	return matches
}

func (p *compiledRegex) regexpSkippingFirstRune() *regexp.Regexp {
	// A pattern may end in a \Q that is never closed.
	for _, end := range []string{`)`, `\E)`} {
		if p.skippingFirstRune == nil {
			p.skippingFirstRune, _ = regexp.Compile(`(?s:.)(?:` + p.String() + end)
		}
	}
	if p.skippingFirstRune == nil {
		p.skippingFirstRune = p.Regexp
	}
	return p.skippingFirstRune
}

// costTrackingRuneReader feeds a text to a regular expression, and adds to the evaluation's cost whenever a character is read again.
type costTrackingRuneReader struct {
	budget *costBudget
	text   string
	size   int
	// next is the byte offset in text of the next character to read, and furthest is the largest offset reached so far. unpaid
	// counts the regular expression's instructions that are too few to add 1 to the cost yet.
	next, furthest, unpaid int
}

func (r *costTrackingRuneReader) ReadRune() (rune, int, error) {
	if r.next >= len(r.text) {
		return 0, 0, io.EOF
	}
	if r.next < r.furthest {
		// This character has been read before. Its cost is counted twice, because this search only measures the cost, and the
		// real search that follows will also read it again.
		r.unpaid += 2 * r.size
		r.budget.charge(r.unpaid / instructionsPerStep)
		r.unpaid %= instructionsPerStep
	}
	char, width := utf8.DecodeRuneInString(r.text[r.next:])
	r.next += width
	r.furthest = max(r.furthest, r.next)
	return char, width, nil
}
