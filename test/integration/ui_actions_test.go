package integration

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/test/harness"
)

// browseThroughProxy opens a UI whose requests the test can hold up or refuse.
func (e *env) browseThroughProxy() (*harness.Tab, *proxy) {
	between := e.interpose()
	kubeconfig, err := e.KubeconfigFor(localcluster.Admin, between.address)
	e.Must(err)
	return e.browse("--kubeconfig=" + kubeconfig), between
}

func TestUIDoesAnActionOnceHoweverItIsClicked(t *testing.T) {
	e := running(t)
	e.template("t", manual+"tasks: [{name: a, duration: {a: 1h}}, {name: b, dependsOn: [a], duration: {a: 1h}}]")
	b, between := e.browseThroughProxy()
	var writes atomic.Int32
	proceed := make(chan struct{})
	between.inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Method != http.MethodGet && strings.Contains(r.URL.Path, "/workflows") {
			writes.Add(1)
			select {
			case <-proceed:
			case <-t.Context().Done():
			}
		}
		pass.ServeHTTP(w, r)
	})
	b.Open("/templates/NS/t")
	b.Shows("form.start", "Start")
	x, y, err := b.Browser.Middle("form.start button")
	e.Must(errors.Join(err, b.Browser.ClickAt(x, y, 1), b.Browser.ClickAt(x, y, 2)))
	b.Shows("#toast", "Waiting for the cluster")
	b.Holds(`$("form.start button").ariaDisabled && $("main").ariaBusy === "true"`)
	e.Must(b.Browser.ClickAt(x, y, 1))
	b.Press("form.start button")
	close(proceed)
	b.Shows("h1", "Running")

	// The second click comes only when Resume has taken the place of Suspend.
	b.Holds(`$("main").ariaBusy === "false"`)
	b.Press("[data-post$=suspend] button")
	b.Shows("h1", "Suspended")
	b.Holds(`$("main").ariaBusy === "false"`)
	x, y, err = b.Browser.Middle("[data-post$=resume] button")
	e.Must(errors.Join(err, b.Browser.ClickAt(x, y, 2)))
	b.Press(`[popovertarget=confirm]`)
	b.Press(`#confirm .danger`)
	b.Shows("h1", "Cancelled")
	if runs := e.runs(); len(runs) != 1 || !runs[0].Spec.Suspend || writes.Load() != 3 {
		t.Errorf("%d writes have made %d runs: %+v", writes.Load(), len(runs), runs[0].Spec)
	}
}

func TestUIMarksTheFieldThatIsWrongAndRefusesASuspendedTemplate(t *testing.T) {
	e := running(t)
	parameters := "parameters:\n- {name: epochs, type: integer, value: 3}\n- {name: loud, type: boolean}\n- {name: env, enum: [dev, prod], value: dev}\n"
	for i := range 25 {
		parameters += fmt.Sprintf("- {name: filler%d, value: x}\n", i)
	}
	e.template("t", parameters+oneTask)
	e.ApplyWorkflow("taken", oneTask)
	b := e.browse()
	b.Open("/templates/NS/t")
	b.Holds(`$('select[name="p.env"]').length === 2 && ($('select[name="p.loud"]').value = "false") && ($('[name="p.epochs"]').value = "abc")`)
	b.Press("form.start button")
	b.Shows(`[data-key="p.epochs"] output`, "must be an integer")
	b.Holds(`(field => field === document.activeElement && field.ariaInvalid && field.getBoundingClientRect().top > 0)($('[name="p.epochs"]'))`)
	b.Screenshots("form")
	b.Holds(`($('[name="p.epochs"]').value = "4") && ($("[name=name]").value = "taken")`)
	b.Press("form.start button")
	b.Shows("[data-key=name] output", "a run of this name exists")
	b.Holds(`$$("[aria-invalid]").length === 1 && document.activeElement.name === "name"`)

	e.template("t", "suspend: true\n"+oneTask)
	b.Shows("#refusal", "the WorkflowTemplate t is suspended")
	b.Holds(`!$("form.start")`)
	e.ExpectContains(e.says(1, "run", "--from", "t"), "is suspended")
	if len(e.runs()) != 1 {
		t.Error("a run has been created")
	}
}

func TestUIOffersOnlyActionsThatWork(t *testing.T) {
	e := running(t)
	const buttons = `"(" + $$(".actions form").map((form) => form.dataset.key) + ")"`
	const broken = `tasks: [{name: a, duration: {a: 1s}, command: [echo, x], outputs: [{name: out, stdout: true}]}, {name: b, duration: {a: 1s}, when: "${{ %s(tasks.a.outputs.out) > 0 }}"}]`
	gate := e.NewTaskGate("last")
	e.template("t", fmt.Sprintf(broken, "int"))
	e.duopool(1, "run", "--from", "t", "--name", "broken")
	e.ApplyWorkflow("invalid", "tasks: [{name: a, dependsOn: [nobody]}]")
	e.ApplyWorkflow("last", "tasks: [{name: a, duration: {a: 1s}, command: "+gate.WaitCommandYAML()+"}]")
	b := e.browse()

	b.Open("/runs/NS/broken")
	b.Awaits(`$("h1").innerText + `+buttons, "Failed()")
	e.ExpectContains(e.says(1, "retry", "broken"), "would fail again", "mend the spec")
	e.template("t", fmt.Sprintf(broken, "size"))
	b.Awaits(buttons, "(latest)")
	b.Press(".actions form button")
	b.Shows("h1", "Succeeded")

	b.Open("/runs/NS/invalid")
	b.Awaits(`$("h1").innerText + `+buttons, "Invalid()")
	e.ExpectContains(e.says(0, "cancel", "invalid"), "marked as cancelled", "It is Invalid")

	e.AwaitTask("last", "a", "Running")
	b.Open("/runs/NS/last")
	b.Press("[data-post$=suspend] button")
	b.Shows("#toast", "it ends when they succeed")
	gate.Open()
	e.AwaitPhase("last", v1alpha1.WorkflowSucceeded)
	b.Awaits(`$("h1").innerText + `+buttons, "Succeeded()")
}
