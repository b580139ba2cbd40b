package filetree

import (
	"context"
	"errors"
	"io"
	"os"

	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/panics"
)

// UnpackOver makes dir an overlay's layer that, on top of base, shows t.
// Files that lie in a folder are copied from there directly, as clones where the file system has them.
func (t *Tree) UnpackOver(ctx context.Context, dir string, base *Tree) error {
	return t.unpack(ctx, dir, base, &folderFiles{files: map[string]folderFile{}})
}

// LinkInto makes dir show t. Files that lie in a folder become hard links, so the caller must remove them there.
func (t *Tree) LinkInto(ctx context.Context, dir string) error {
	return t.unpack(ctx, dir, New(), &folderFiles{link: true, files: map[string]folderFile{}})
}

func (t *Tree) unpack(ctx context.Context, dir string, base *Tree, direct *folderFiles) error {
	// Its mode becomes that of "/", whatever the umask.
	if err := errors.Join(os.Mkdir(dir, 0o755), os.Chmod(dir, 0o755)); err != nil {
		return err
	}
	target, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer target.Close()

	reader, writer := io.Pipe()
	written := make(chan struct{})
	panics.Go(func() {
		defer close(written)
		_ = writer.CloseWithError(panics.Catch(func() error { return t.writeLayer(ctx, writer, base, direct) }))
	})

	layer := func() (io.ReadCloser, error) { return reader, nil }
	_, err = layertar.Unpack(ctx, target, []layertar.Opener{layer}, layertar.UnpackOptions{Overlay: true, Sources: direct})

	_ = reader.Close() // It stops the writer, if the unpacking failed.
	<-written
	return err
}
