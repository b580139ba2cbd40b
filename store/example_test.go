package store_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
)

// importDirectory makes an environment of a directory, and gives it a name.
func importDirectory(ctx context.Context, st *store.Store, path string, name store.Name) (store.Adoption, error) {
	dir, err := os.Open(path)
	if err != nil {
		return store.Adoption{}, err
	}
	defer dir.Close()

	// The session keeps GC away from what it writes, until the environment names it.
	session, err := st.Begin()
	if err != nil {
		return store.Adoption{}, err
	}
	defer session.Close()

	tar, err := session.WriteObject(func(w io.Writer) error {
		_, err := layertar.Pack(ctx, w, dir, layertar.Options{})
		return err
	})
	if err != nil {
		return store.Adoption{}, err
	}
	base, err := session.PutLayer(store.NewLayer(store.BaseLayer, store.LayerKey{}, tar))
	if err != nil {
		return store.Adoption{}, err
	}
	env, err := session.NewEnvironment(store.NewManifest(), base, nil, store.LayerKey{})
	if err != nil {
		return store.Adoption{}, err
	}
	return session.Adopt(env, store.Claim{Name: name, Imported: true})
}

// Import two versions of a directory under one name, and collect the older.
func Example() {
	ctx := context.Background()
	scratch, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(scratch)

	st, err := store.Open(ctx, scratch+"/karapace")
	if err != nil {
		log.Fatal(err)
	}
	defer st.Close()

	for _, folder := range []string{"/tree/etc", "/tree/usr"} {
		if err := os.MkdirAll(scratch+folder, 0o700); err != nil {
			log.Fatal(err)
		}
		adoption, err := importDirectory(ctx, st, scratch+"/tree", "dev")
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(adoption.Environment.Name, "displaced", len(adoption.Displaced))
	}

	report, err := st.GC(ctx, store.GCOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("gc removed", report.RemovedEnvs)

	// Output:
	// dev displaced 0
	// dev displaced 1
	// gc removed 1
}
