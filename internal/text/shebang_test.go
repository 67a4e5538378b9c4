package text

import (
	"fmt"
	"testing"
)

func TestShebang(t *testing.T) {
	for script, want := range map[string]string{
		"echo":                               "[]  false",
		"#!\necho":                           "[]  false",
		"#! /bin/bash -e\r\necho":            "[/bin/bash -e] /bin/bash true",
		"#!/usr/bin/env -S A=b python3 -u\n": "[/usr/bin/env A=b python3 -u] python3 false",
	} {
		command, program := ParseShebang(script)
		if got := fmt.Sprint(command, " ", program, " ", IsShell(program)); got != want {
			t.Errorf("%q: got %q, want %q", script, got, want)
		}
	}
}
