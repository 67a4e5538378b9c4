// Command duopool-runner is the helper that runs in task pods, to handle scripts, outputs, files and logs.
package main

import (
	"os"

	"github.com/duopool/duopool/internal/pod/runner/program"
)

func main() { os.Exit(program.Main(os.Args[1:])) }
