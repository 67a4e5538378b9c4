package argo

import (
	"maps"
	"regexp"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Argo runs a hook as soon as its expression holds. Nearly all expressions test the status of the run or of the step, so they hold either
// when that starts or when it ends.

var (
	holdsAtStart = regexp.MustCompile(`^\s*(true|\S+\.status\s*==\s*["']Running["'])\s*$`)
	holdsAtEnd   = regexp.MustCompile(`^(\s*\S+\.status\s*==\s*["'](Succeeded|Failed|Error)["']\s*(\|\||or\s|$))+$`)
)

// sortHooks returns the hooks that run at a start, without their expressions, and those that run at an end. It reports any other.
func (im *importer) sortHooks(hooks jsonObject) (atStart, atEnd []jsonObject) {
	for _, name := range slices.Sorted(maps.Keys(hooks.fields)) {
		switch hook := im.decodeObject(hooks.fieldAt(name)); {
		case holdsAtStart.MatchString(unquotedJSONText(hook.fieldAt("expression").raw)):
			hook.pop("expression")
			atStart = append(atStart, hook)
		case holdsAtEnd.MatchString(unquotedJSONText(hook.fieldAt("expression").raw)):
			atEnd = append(atEnd, hook)
		default:
			im.warnOfBehaviorChange(hook.jsonWithPosition, unsupportedFieldMessages["hooks"])
		}
	}
	return atStart, atEnd
}

// convertWorkflowHooks adds a task for each of the Workflow's hooks other than exit. Its failure does not fail the run.
func (im *importer) convertWorkflowHooks(globals *variableScope, hooks jsonObject) {
	atStart, atEnd := im.sortHooks(hooks)
	add := func(list *[]v1alpha1.Task, listPath string, hook jsonObject) {
		c, when := globals.readHookCallAndCondition(hook)
		task := v1alpha1.Task{Name: im.reserveUniqueNameInList("tasks/", "hook"), When: whenFieldValue(when), AllowFailure: true}
		c.translateIntoTask(&task, listPath).setKeepOnUnreadFiles(&task)
		*list = append(*list, task)
	}
	for _, hook := range atEnd {
		add(&im.out.Finally, "finally/", hook)
	}
	im.inExitHandler = false
	for _, hook := range atStart {
		add(&im.out.Tasks, "tasks/", hook)
	}
}

// convertStartHooks adds a task beside the step for each hook that runs when the step starts. It returns the hooks for its end.
func (s *argoStep) convertStartHooks(hooks jsonObject, listPath string) (atEnd []jsonObject) {
	g := s.graph
	atStart, atEnd := g.sortHooks(hooks)
	for _, hook := range atStart {
		if s.loop != nil {
			g.warnOfBehaviorChange(hook.jsonWithPosition, "a hook for each item does not carry over; it never runs")
			continue
		}
		c, _ := g.readHookCallAndCondition(hook)
		task := v1alpha1.Task{Name: g.reserveUniqueNameInList(listPath, s.name+"-start"), DependsOn: s.task.DependsOn, When: s.task.When, AllowFailure: true}
		c.translateIntoTask(&task, listPath).setKeepOnUnreadFiles(&task)
		s.startHooks = append(s.startHooks, task)
	}
	return atEnd
}
