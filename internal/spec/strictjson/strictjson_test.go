package strictjson

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/apimachinery/pkg/util/intstr"
	"k8s.io/apimachinery/pkg/util/validation/field"
)

type common struct {
	Name string `json:"name"`
}

type document struct {
	common
	Count  int32                        `json:"count"`
	On     *bool                        `json:"on"`
	Items  []common                     `json:"items"`
	Limits map[string]resource.Quantity `json:"limits"`
	Port   intstr.IntOrString           `json:"port"`
}

func TestEachMistakeNamesItsFieldAndItsFix(t *testing.T) {
	for raw, want := range map[string]string{
		`{"nane": "x"}`:                       `doc.nane: Forbidden: unknown field; did you mean "name"?`,
		`{"name": true}`:                      "doc.name: Invalid value: true: must be a string, but YAML reads yes",
		`{"name": 7}`:                         "must be a string, not a number",
		`{"name": {}}`:                        "doc.name: Invalid value: must be a string",
		`{"name": ""}`:                        "must not be empty; give a value",
		`{"count": 2147483648}`:               "doc.count: Invalid value: 2147483648: must be a whole number in range",
		`{"on": "true"}`:                      "must be true or false, without quotes",
		`{"items": "x"}`:                      "must be a list",
		`{"items": [{"name": "a"}, null]}`:    "doc.items[1]: Invalid value: null: must not be empty",
		`{"items": [7]}`:                      "must be a map with the fields name",
		`{"limits": {"cpu": "1e-999999999"}}`: "doc.limits[cpu]: Invalid value: \"1e-999999999\": must be a quantity",
		`{"port": [1]}`:                       "doc.port: Invalid value",
		`{`:                                   "unexpected EOF",
	} {
		if _, errs := Decode[document]([]byte(raw), field.NewPath("doc"), reflect.TypeFor[string]()); len(errs) != 1 || !strings.Contains(errs[0].Error(), want) {
			t.Errorf("%s: got %v, want %s", raw, errs, want)
		}
	}
}

func TestWhatWasRightIsDecodedBesideMistakes(t *testing.T) {
	got, errs := Decode[document]([]byte(`{"name": 7, "count": "x", "extra": 1, "limits": {"cpu": "2"}, "on": null}`), nil)
	if cpu := got.Limits["cpu"]; len(errs) != 3 || got.Name != "7" || cpu.Value() != 2 {
		t.Errorf("got %+v and %v", got, errs)
	}
	if errs := CheckPatch[document]([]byte(`{"items": [{"$patch": "delete", "nome": "a"}]}`), field.NewPath("onB")); len(errs) != 1 || errs[0].Field != "onB.items[0].nome" {
		t.Errorf("got %v", errs)
	}
}

func TestReplaceStringsTellsWhatEachPlaceWants(t *testing.T) {
	var seen []string
	replacements := map[string]string{"N": `3`, "L": `[{"name": "inner"}]`, "inner": `"done"`}
	got := ReplaceStrings[document]([]byte(`{"count": "N", "items": "L", "limits": {"cpu": "q"}, "port": "p"}`), field.NewPath("doc"), func(text string, slot StringLocation) json.RawMessage {
		seen = append(seen, fmt.Sprint(slot.Path, " ", slot.Wants, slot.IntOrString, slot.Inserted))
		return json.RawMessage(replacements[text])
	})
	want := []string{"doc.count int32 false false", "doc.items slice false false", "doc.items[0].name string false true", "doc.limits[cpu] string false false", "doc.port string true false"}
	if string(got) != `{"count":3,"items":[{"name":"done"}],"limits":{"cpu":"q"},"port":"p"}` || !slices.Equal(seen, want) {
		t.Errorf("got %s after %q", got, seen)
	}
}
