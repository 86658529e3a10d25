// Command wcast sets up, runs, measures and simulates witnesscast clusters.
package main

import (
	"os"

	"github.com/witnesscast/witnesscast/internal/cli"
)

func main() { os.Exit(cli.Main()) }
