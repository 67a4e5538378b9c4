package cli

import (
	"context"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) {
	main := func() { os.Exit(Main(context.Background(), os.Args, os.Stdin, os.Stdout, os.Stderr)) }
	testscript.Main(m, map[string]func(){"duopool": main, "kubectl-duopool": main, "kubectl_complete-duopool": main})
}

func TestScripts(t *testing.T) {
	examples, err := filepath.Abs("../../examples")
	if err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("EXAMPLES", examples)
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// exits CODE ARGS... runs duopool and checks its exit code.
			"exits": func(ts *testscript.TestScript, _ bool, args []string) {
				code := Main(t.Context(), append([]string{"duopool"}, args[1:]...), strings.NewReader(""), ts.Stdout(), ts.Stderr())
				if strconv.Itoa(code) != args[0] {
					ts.Fatalf("exit code %d, want %s", code, args[0])
				}
			},
		},
	})
}

func TestEveryCommandHasAnExample(t *testing.T) {
	for _, cmd := range (&app{name: "duopool"}).rootCommand().Commands() {
		if !strings.Contains(cmd.Example, "duopool "+cmd.Name()) {
			t.Errorf("%s has no example", cmd.Name())
		}
	}
}

func TestALinkNamesOnlyAPage(t *testing.T) {
	for arg, want := range map[string]string{
		"dwf/photos": "/runs/ns/photos", "http://localhost:1/runs/a/b?task=c#token=x": "/runs/a/b?task=c", "http://localhost": "/", "@example.com/?://": "",
	} {
		if got, _ := initialPagePath("ns", arg); got != want {
			t.Errorf("%s opens %q, want %q", arg, got, want)
		}
	}
}
