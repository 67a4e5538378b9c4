//go:build !linux

// Command sandbox works only on Linux.
package main

import "os"

func main() { os.Exit(1) }
