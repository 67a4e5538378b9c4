package kube

import (
	"fmt"
	"os"

	"github.com/spf13/pflag"

	"github.com/duopool/duopool/internal/version"
)

// ParseFlags parses a server program's command line. It handles --version, and exits with 2 on a usage error.
func ParseFlags(flags *pflag.FlagSet) {
	showVersion := flags.Bool("version", false, "print the version and exit")
	_ = flags.Parse(os.Args[1:]) // On an error, the FlagSet exits the program.
	if flags.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "%s: unexpected argument %q; see --help\n", flags.Name(), flags.Arg(0))
		os.Exit(2)
	}
	if *showVersion {
		fmt.Println(version.String())
		os.Exit(0)
	}
}
