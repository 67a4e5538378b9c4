package hack_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// machine is a PATH, a cache and a user's folder, with stand-ins for go and micromamba that make empty programs.
type machine struct {
	*testing.T
	bin, cache, folder string
}

const (
	fakeGo         = `while [ "$1" != -o ]; do shift; done; printf '#!/bin/sh\n' >"$2"; chmod +x "$2"`
	fakeMicromamba = `while [ "$1" != --prefix ]; do shift; done; mkdir -p "$2/bin"
for name in etcd kube-apiserver kube-scheduler kubectl helm; do printf '#!/bin/sh\n' >"$2/bin/$name"; chmod +x "$2/bin/$name"; done`
)

func newMachine(t *testing.T, micromamba string) machine {
	m := machine{t, t.TempDir(), t.TempDir(), t.TempDir()}
	for _, name := range strings.Fields("awk chmod cksum cut dirname grep head ln mkdir mv rm sed sort tr uname wc") {
		path, err := exec.LookPath(name)
		if err == nil {
			err = os.Symlink(path, filepath.Join(m.bin, name))
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	m.script(m.bin, "go", fakeGo)
	if micromamba != "" {
		m.script(m.bin, "micromamba", micromamba)
	}
	return m
}

func (m machine) script(dir, name, body string) {
	if err := os.WriteFile(filepath.Join(dir, name), []byte("#!/bin/sh\n"+body+"\n"), 0o700); err != nil {
		m.Fatal(err)
	}
}

func TestProgramsComeFromTheFirstSourceThatHasThem(t *testing.T) {
	cases := map[string]struct {
		micromamba, apiServer, version string
		want                           []string
		fails                          bool
	}{
		"only Go":          {want: []string{"kube-apiserver 1.37.2 built from source"}},
		"micromamba":       {micromamba: fakeMicromamba, want: []string{"kube-apiserver 1.34.3 from conda-forge", "helm 4.2.0 from conda-forge"}},
		"micromamba fails": {micromamba: "exit 1", want: []string{"could not install", "kube-apiserver 1.37.2 built from source"}},
		"the oldest":       {micromamba: fakeMicromamba, version: "1.30", want: []string{"kube-scheduler 1.30.3 from conda-forge"}},
		"the newest":       {micromamba: fakeMicromamba, version: "v1.37.2", want: []string{"kube-scheduler 1.37.2 built from source"}},
		"an envtest folder": {micromamba: fakeMicromamba, apiServer: "1.32.0",
			want: []string{"kube-apiserver 1.32.0 from /", "kube-scheduler 1.32.3 from conda-forge"}},
		"a folder of another version": {micromamba: fakeMicromamba, apiServer: "1.32.0", version: "1.30",
			want: []string{"passing over", "kube-apiserver 1.30.3 from conda-forge"}},
		"a folder that nothing completes": {apiServer: "1.32.0", fails: true, want: []string{"no kube-scheduler for Kubernetes 1.32", "DUOPOOL_TOOLS"}},
		"an unknown version":              {micromamba: fakeMicromamba, version: "1.3", fails: true, want: []string{"can be one of 1.30.3"}},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			m := newMachine(t, c.micromamba)
			if c.apiServer != "" {
				m.script(m.folder, "kube-apiserver", "echo Kubernetes v"+c.apiServer)
			}
			programs := []string{"kube-apiserver", "kube-scheduler", "helm"}
			var said strings.Builder
			cmd := exec.Command("./tool.sh", programs...)
			cmd.Env = []string{"PATH=" + m.bin, "DUOPOOL_CACHE=" + m.cache, "KUBEBUILDER_ASSETS=" + m.folder, "KUBERNETES_VERSION=" + c.version}
			cmd.Stderr = &said
			dir, err := cmd.Output()
			if (err != nil) != c.fails {
				t.Fatalf("tool.sh ended with %v:\n%s", err, &said)
			}
			for _, want := range c.want {
				if !strings.Contains(said.String(), want) {
					t.Errorf("tool.sh did not say %q:\n%s", want, &said)
				}
			}
			for _, program := range programs {
				if _, err := exec.LookPath(filepath.Join(strings.TrimSpace(string(dir)), program)); err != nil && !c.fails {
					t.Error(err)
				}
			}
		})
	}
}
