package transfer_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
	"karapace.org/karapace/transfer/wire"
)

// Push an environment from one store to a directory, and pull it into another store.
// For a server, use httpremote.Dialer or ociremote.Dialer in place of dirremote.Dialer.
func Example() {
	ctx := context.Background()
	scratch := must(os.MkdirTemp("", "example"))
	defer os.RemoveAll(scratch)

	client := must(transfer.Connect(ctx, dirremote.Dialer(scratch+"/usb"), transfer.Limits{}))
	defer client.Close()

	mine := must(store.Open(ctx, scratch+"/mine"))
	defer mine.Close()
	pushing := must(mine.Begin())
	defer pushing.Close()

	env := importEmptyTree(ctx, pushing, "dev")
	pushed := must(client.Push(ctx, pushing, env, transfer.PushOptions{Tag: wire.Ref{Name: "dev", Tag: "stable"}}))
	fmt.Println("pushed", pushed.Moved, "objects")

	theirs := must(store.Open(ctx, scratch+"/theirs"))
	defer theirs.Close()
	pulling := must(theirs.Begin())
	defer pulling.Close()

	reference := must(transfer.ParseReference("dev@stable"))
	pulled := must(client.Pull(ctx, pulling, reference, transfer.PullOptions{}))
	fmt.Println("pulled", pulled.Name, "with the same id:", pulled.Environment.ID == env.ID)

	// Output:
	// pushed 2 objects
	// pulled dev with the same id: true
}

// importEmptyTree makes something to push. The example of package store explains the steps.
func importEmptyTree(ctx context.Context, session *store.Session, name store.Name) store.Metadata {
	dir := must(os.Open(must(session.TempDir())))
	defer dir.Close()

	tar := must(session.WriteObject(func(w io.Writer) error {
		_, err := layertar.Pack(ctx, w, dir, layertar.Options{})
		return err
	}))
	base := must(session.PutLayer(store.NewLayer(store.BaseLayer, store.LayerKey{}, tar)))
	env := must(session.NewEnvironment(store.NewManifest(), base, nil, store.LayerKey{}))
	return must(session.Adopt(env, store.Claim{Name: name})).Environment
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
