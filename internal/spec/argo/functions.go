package argo

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/expr-lang/expr/ast"
)

// functionTranslation is the translation of one of Argo's functions into CEL. Its pattern is CEL source text, in which §0, §1
// and so on stand for the arguments in Argo's order.
type functionTranslation struct {
	arity   int
	kind    celValueKind
	pattern string
}

const (
	// isEmpty is CEL text that tests whether its argument, §0, is a value that Argo's function library sprig treats as empty.
	isEmpty = "(dyn(§0) in ['', 0, false, null, [], {}])"
	// inBytes is CEL text that converts `at`, the index of a character in the string §0, into the index of its first byte.
	inBytes           = "at < 0 ? at : size(bytes(§0.substring(0, at)))"
	withoutEndSlashes = "§0.replaceRegex('(.)/+$', '$1')"
)

// functions has the CEL translation of each function that Argo's expressions can call, by name. The functions come from the
// language expr-lang, from Argo's util/expr/env and from the library sprig.
var functions = map[string]functionTranslation{
	"asInt": {1, intKind, "int(§0)"}, "int": {1, intKind, "int(§0)"},
	"asFloat": {1, floatKind, "double(§0)"}, "float": {1, floatKind, "double(§0)"},
	"toJson": {1, textKind, "argo.toJSON(§0)"}, "fromJSON": {1, dynamic, "argo.fromJSON(§0)"},
	"len": {1, intKind, "size(§0)"}, "abs": {1, dynamic, "math.abs(§0)"},
	"floor": {1, floatKind, "math.floor(double(§0))"}, "ceil": {1, floatKind, "math.ceil(double(§0))"}, "round": {1, floatKind, "math.round(double(§0))"},
	"trim": {1, textKind, "§0.trim()"}, "upper": {1, textKind, "upper(§0)"}, "lower": {1, textKind, "lower(§0)"},
	"split": {2, listKind, "§0.split(§1)"}, "join": {2, textKind, "§0.join(§1)"}, "replace": {3, textKind, "§0.replace(§1, §2)"},
	"hasPrefix": {2, boolKind, "§0.startsWith(§1)"}, "hasSuffix": {2, boolKind, "§0.endsWith(§1)"},
	"indexOf":     {2, intKind, "cel.bind(at, §0.indexOf(§1), " + inBytes + ")"},
	"lastIndexOf": {2, intKind, "cel.bind(at, §0.lastIndexOf(§1), " + inBytes + ")"},
	"first":       {1, dynamic, "§0.first().orValue(dyn(null))"}, "last": {1, dynamic, "§0.last().orValue(dyn(null))"}, "keys": {1, listKind, "§0.map(key, key)"},
	"toBase64": {1, textKind, "base64.encode(bytes(§0))"}, "fromBase64": {1, textKind, "string(base64.decode(§0))"},

	"sprig.trim": {1, textKind, "§0.trim()"}, "sprig.upper": {1, textKind, "upper(§0)"}, "sprig.lower": {1, textKind, "lower(§0)"},
	"sprig.nospace": {1, textKind, `§0.replaceRegex(r'\s', '')`}, "sprig.replace": {3, textKind, "§2.replace(§0, §1)"},
	"sprig.contains": {2, boolKind, "§1.contains(§0)"}, "sprig.hasPrefix": {2, boolKind, "§1.startsWith(§0)"}, "sprig.hasSuffix": {2, boolKind, "§1.endsWith(§0)"},
	"sprig.splitList": {2, listKind, "§1.split(§0)"}, "sprig.join": {2, textKind, "§1.filter(word, dyn(word) != null).map(word, argo.string(word)).join(§0)"},
	"sprig.split": {2, textMapKind, "§1.split(§0).transformMapEntry(i, word, {'_' + string(i): word})"},
	"sprig.quote": {1, textKind, "argo.quote(argo.string(§0))"}, "sprig.squote": {1, textKind, `('\'' + argo.string(§0) + '\'')`},
	"sprig.atoi": {1, intKind, "(§0.matches('^[-+]?[0-9]+$') ? int(§0) : 0)"}, "sprig.float64": {1, floatKind, "argo.float(§0)"},
	"sprig.toJson": {1, textKind, "argo.toJSON(§0)"}, "sprig.mustToJson": {1, textKind, "argo.toJSON(§0)"}, "sprig.toRawJson": {1, textKind, "toJSON(§0)"},
	"sprig.fromJson": {1, dynamic, "argo.fromJSON(§0)"}, "sprig.mustFromJson": {1, dynamic, "argo.fromJSON(§0)"},
	"sprig.b64enc": {1, textKind, "base64.encode(bytes(§0))"}, "sprig.b64dec": {1, textKind, "string(base64.decode(§0))"}, "sprig.sha256sum": {1, textKind, "sha256(§0)"},
	"sprig.regexMatch": {2, boolKind, "§1.matches(§0)"}, "sprig.regexFind": {2, textKind, "§1.find(§0)"}, "sprig.regexFindAll": {3, listKind, "§1.findAll(§0, §2)"},
	"sprig.regexReplaceAll": {3, textKind, "§1.replaceRegex(§0, §2)"}, "sprig.regexReplaceAllLiteral": {3, textKind, "§1.replaceRegex(§0, §2.replace('$', '$$'))"},
	"sprig.regexQuoteMeta": {1, textKind, `§0.replaceRegex(r'[][\\.+*?()|{}^$]', r'\$0')`},
	"sprig.base":           {1, textKind, `(§0.size() == 0 ? '.' : ` + withoutEndSlashes + `.replaceRegex('^.*/(.)', '$1'))`},
	"sprig.ext":            {1, textKind, `§0.find(r'\.[^./]*$')`},
	"sprig.first":          {1, dynamic, "§0.first().orValue(dyn(null))"}, "sprig.last": {1, dynamic, "§0.last().orValue(dyn(null))"},
	"sprig.until": {1, listKind, "lists.range(§0)"}, "sprig.uniq": {1, listKind, "§0.distinct()"}, "sprig.sortAlpha": {1, listKind, "§0.map(word, argo.string(word)).sort()"},
	"sprig.compact": {1, listKind, "§0.filter(word, !(dyn(word) in ['', 0, false, null, [], {}]))"}, "sprig.has": {2, boolKind, "(dyn(§0) in §1)"},
	"sprig.hasKey": {2, boolKind, "(dyn(§1) in §0)"}, "sprig.get": {2, dynamic, "dyn(§0)[?§1].orValue('')"},
}

// predicateFunctions translates the functions that take a predicate into CEL's macros.
var predicateFunctions = map[string]functionTranslation{
	"filter": {2, listKind, "§0.filter(§1, §2)"}, "map": {2, listKind, "§0.map(§1, §2)"}, "count": {2, intKind, "size(§0.filter(§1, §2))"},
	"all": {2, boolKind, "§0.all(§1, §2)"}, "any": {2, boolKind, "§0.exists(§1, §2)"}, "none": {2, boolKind, "(!§0.exists(§1, §2))"},
	"one": {2, boolKind, "§0.exists_one(§1, §2)"},
}

func (t *exprTranslator) translateFunctionCall(name string, nodes []ast.Node) celExpr {
	if loop, ok := predicateFunctions[name]; ok && len(nodes) == loop.arity {
		element, body := t.translateWithLocalVariable("#", dynamic, nodes[1])
		return celFromPattern(loop.kind, loop.pattern, t.translateNode(nodes[0]), element, body)
	}
	if name == "jsonpath" && len(nodes) == 2 {
		if path, err := evaluateConstant(t.translateNode(nodes[1])); err == nil {
			return t.translateJSONPath(celFromPattern(dynamic, "argo.fromJSON(§0)", t.translateNode(nodes[0])), path)
		}
		return t.fail("a JSONPath must be known before the run")
	}
	args := t.translateNodes(nodes)
	if len(nodes) == 1 && strings.HasSuffix(name, "Json") && !strings.Contains(strings.ToLower(name), "from") {
		args[0] = t.translateKeepingItemAsMap(nodes[0])
	}
	if f, ok := functions[name]; ok && len(args) == f.arity {
		return celFromPattern(f.kind, f.pattern, args...)
	}
	if result, ok := translateSpecialCaseFunction(name, args); ok {
		return result
	}
	return t.fail("the function %s has no translation", name)
}

// translateSpecialCaseFunction translates the functions that have no fixed pattern, because the translation depends on the types, the
// values or the number of the arguments.
func translateSpecialCaseFunction(name string, args []celExpr) (celExpr, bool) {
	switch name + "/" + strconv.Itoa(len(args)) {
	case "string/1", "sprig.toString/1":
		return args[0].toGoFormattedText(), true
	case "sprig.empty/1":
		return isEmptyExpr(args[0]), true
	case "sprig.default/2":
		return ternaryExpr(isEmptyExpr(args[1]), args[0], args[1]), true
	case "sprig.ternary/3":
		return ternaryExpr(args[2], args[0], args[1]), true
	case "sprig.int/1", "sprig.int64/1":
		return toIntLikeSprig(args[0]), true
	case "sprig.add1/1":
		return binaryExpr(toIntLikeSprig(args[0]), "+", intLiteral(1), intKind), true
	case "sprig.trimPrefix/2":
		return trimPrefixOrSuffixExpr(args[1], args[0], "^§", "§0.startsWith(§1) ? §0.substring(size(§1)) : §0"), true
	case "trimPrefix/2":
		return translateSpecialCaseFunction("sprig.trimPrefix", []celExpr{args[1], args[0]})
	case "sprig.trimSuffix/2":
		return trimPrefixOrSuffixExpr(args[1], args[0], "§$", "§0.endsWith(§1) ? §0.substring(0, size(§0) - size(§1)) : §0"), true
	case "trimSuffix/2":
		return translateSpecialCaseFunction("sprig.trimSuffix", []celExpr{args[1], args[0]})
	case "sprig.trimAll/2":
		cutset, err := evaluateConstant(args[0])
		class := "[" + escapeInClass.Replace(cutset) + "]+"
		return celFromPattern(textKind, "§0.replaceRegex(§1, '')", args[1], stringLiteral("^"+class+"|"+class+"$")), err == nil && cutset != ""
	case "trim/2":
		return translateSpecialCaseFunction("sprig.trimAll", []celExpr{args[1], args[0]})
	case "sprig.trunc/2":
		count, text := args[0], args[1].withKind(textKind)
		return ternaryExpr(isNegativeExpr(count), sliceExpr(text, count), sliceExpr(text, intLiteral(0), count)), true
	case "sprig.substr/3":
		start, end, text := ternaryExpr(isNegativeExpr(args[0]), intLiteral(0), args[0]), args[1], args[2].withKind(textKind)
		return ternaryExpr(isNegativeExpr(end), sliceExpr(text, start), sliceExpr(text, start, end)), true
	case "join/1":
		return celFromPattern(textKind, "§0.join()", args...), true
	}
	return translateVariadicCall(name, args)
}

var escapeInClass = strings.NewReplacer(`\`, `\\`, "]", `\]`, "[", `\[`, "^", `\^`, "-", `\-`)

func translateVariadicCall(name string, args []celExpr) (celExpr, bool) {
	if name == "sprig.list" {
		return listLiteral(args...), true
	}
	if len(args) == 0 {
		return celExpr{}, false
	}
	fold := func(step func(soFar, next celExpr) celExpr, each func(celExpr) celExpr) celExpr {
		result := each(args[0])
		for _, arg := range args[1:] {
			result = step(result, each(arg))
		}
		return result
	}
	same := func(c celExpr) celExpr { return c }
	if operator := map[string]string{"sprig.add": "+", "sprig.sub": "-", "sprig.mul": "*", "sprig.div": "/", "sprig.mod": "%"}[name]; operator != "" {
		return fold(func(soFar, next celExpr) celExpr { return binaryExpr(soFar, operator, next, intKind) }, toIntLikeSprig), true
	}
	switch name {
	case "sprig.max", "sprig.min":
		for i := range args {
			args[i] = toIntLikeSprig(args[i])
		}
		return celFromPattern(intKind, map[string]string{"sprig.max": "math.greatest(§0)", "sprig.min": "math.least(§0)"}[name], listLiteral(args...)), true
	case "max", "min":
		return celFromPattern(dynamic, map[string]string{"max": "math.greatest(§0)", "min": "math.least(§0)"}[name], listLiteral(args...)), len(args) > 1
	case "sprig.coalesce":
		return fold(func(soFar, next celExpr) celExpr { return ternaryExpr(isEmptyExpr(soFar), next, soFar) }, same), true
	case "sprig.cat":
		return fold(func(soFar, next celExpr) celExpr {
			return translatedText{{value: soFar}, {literal: " "}, {value: next}}.toCEL()
		}, celExpr.toGoFormattedText), true
	case "concat", "sprig.concat":
		return fold(func(soFar, next celExpr) celExpr {
			return binaryExpr(soFar.wrapInCELDyn(), "+", next.wrapInCELDyn(), listKind)
		}, same), true
	case "sprig.dict":
		return mapLiteral(args[:len(args)/2*2]...), len(args)%2 == 0
	}
	return celExpr{}, false
}

func isEmptyExpr(c celExpr) celExpr {
	if c.kind.isText() {
		return binaryExpr(c, "==", stringLiteral(""), boolKind)
	}
	return celFromPattern(boolKind, isEmpty, c)
}

func isNegativeExpr(c celExpr) celExpr {
	if n, err := strconv.Atoi(c.source); err == nil {
		return map[bool]celExpr{true: always, false: never}[n < 0]
	}
	return binaryExpr(c, "<", intLiteral(0), boolKind)
}

// toIntLikeSprig converts a value to an integer as Argo's function library sprig does. Text that is not a whole number gives 0.
func toIntLikeSprig(c celExpr) celExpr {
	if c.kind == intKind {
		return c
	}
	return celFromPattern(intKind, "argo.int(§0)", c)
}

// trimPrefixOrSuffixExpr translates the removal of a prefix or a suffix. If the affix is a constant, it removes the matches of constantRegex,
// in which § stands for the affix. Otherwise it uses generalPattern, which gives a longer expression.
func trimPrefixOrSuffixExpr(text, affix celExpr, constantRegex, generalPattern string) celExpr {
	if constant, err := evaluateConstant(affix); err == nil {
		return celFromPattern(textKind, "§0.replaceRegex(§1, '')", text, stringLiteral(strings.Replace(constantRegex, "§", regexp.QuoteMeta(constant), 1)))
	}
	return celFromPattern(textKind, "("+generalPattern+")", text, affix)
}
