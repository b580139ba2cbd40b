// Karapacectl is the command-line client of karapaced.
package main

import (
	"os"

	"karapace.org/karapace/cmd/karapacectl/internal/ctl"
)

func main() { os.Exit(ctl.Main(os.Args)) }
