package dbusapi_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"karapace.org/karapace/dbusapi"
)

// This pulls an environment and shows the progress, as a desktop applet would. It needs an installed karapaced.
func ExampleClient_Pull() {
	ctx := context.Background()
	client, err := dbusapi.Dial(ctx, dbusapi.SessionBusAddress(), true)
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	// Attended keeps the daemon from showing the job on the desktop as well.
	job, err := client.Pull(ctx, "dev", dbusapi.PullOptions{JobOptions: dbusapi.JobOptions{Attended: true}})
	if err != nil {
		log.Print(err)
		return
	}
	result, err := job.Wait(ctx, func(p dbusapi.Progress) { fmt.Println(p.Phase, p.Done, "of", p.Total) })
	switch {
	case errors.Is(err, dbusapi.NotFound):
		fmt.Println("the remote has no dev")
	case err != nil:
		log.Print(err)
	default:
		fmt.Println(result.Summary)
	}
}

// A program with a bus connection of its own can still use this package's types for options and results.
func ExampleMarshal() {
	options := dbusapi.Marshal(dbusapi.GCOptions{DryRun: true})
	fmt.Println(options)

	var read dbusapi.GCOptions
	err := dbusapi.Unmarshal(options, &read, true)
	fmt.Println(read.DryRun, err)
	// Output:
	// map[dry-run:true]
	// true <nil>
}

func ExampleErrorName() {
	err := dbusapi.NotFound.With("there is no environment %q", "dev")
	fmt.Println(errors.Is(err, dbusapi.NotFound), err)
	// Output: true there is no environment "dev"
}
