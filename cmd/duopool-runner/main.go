// Command duopool-runner is the helper in task pods that have a script or outputs.
package main

import (
	"os"

	"github.com/duopool/duopool/internal/pod/runner/program"
)

func main() { os.Exit(program.Main(os.Args[1:])) }
