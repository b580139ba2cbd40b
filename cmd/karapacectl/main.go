// Karapacectl is the command-line client of karapaced.
package main

import (
	"os"

	"karapace.org/karapace/cmd/karapacectl/internal/commands"
)

func main() { os.Exit(commands.Main(os.Args)) }
