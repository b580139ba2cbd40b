package archive

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"

	"karapace.org/karapace/daemon/internal/image"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/panics"
)

// StoreImageLayers stores a container image's layers, and returns their tars, lowest
// first. Each is rewritten against those below it while the next one arrives.
func StoreImageLayers(
	t *jobs.Task, found image.Image, phase string, opts layertar.Options,
) ([]store.Digest, layertar.Report, error) {
	var total int64
	for _, layer := range found.Layers {
		total += layer.Size
	}
	progress := t.Counter(phase, total)
	inLayer := func(i int, err error) error { return fmt.Errorf("layer %d of %d: %w", i+1, len(found.Layers), err) }

	group, ctx := panics.WithContext(t.Ctx)
	arrived := make(chan *os.File)
	group.Go(func() error {
		defer close(arrived)
		for i, layer := range found.Layers {
			if err := spoolImageLayer(ctx, t, layer, progress, arrived); err != nil {
				return inLayer(i, err)
			}
		}
		return nil
	})

	stack := imageStack{session: t.Session, opts: opts}
	defer stack.close()
	group.Go(func() error {
		for archive := range arrived {
			if err := stack.add(ctx, archive); err != nil {
				return inLayer(len(stack.tars), err)
			}
		}
		return nil
	})

	err := group.Wait()
	return stack.tars, stack.report, err
}

// spoolImageLayer hands a layer's plain tar to a receiver, who closes it.
func spoolImageLayer(
	ctx context.Context, t *jobs.Task, layer image.Layer, progress io.Writer, receiver chan<- *os.File,
) error {
	file, err := t.Session.TempFile()
	if err != nil {
		return err
	}

	if err = layer.CopyTo(ctx, file, progress); err == nil {
		select {
		case receiver <- file:
			return nil
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	_ = file.Close()
	return err
}

// imageStack is the layers of an image that have been stored so far.
type imageStack struct {
	session *store.Session
	opts    layertar.Options

	lower   layertar.Stack
	objects []*store.Object
	tars    []store.Digest
	report  layertar.Report
}

// add stores the next layer, and closes its file.
func (s *imageStack) add(ctx context.Context, file *os.File) error {
	defer file.Close()
	length, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}

	var report layertar.Report
	tar, err := s.session.WriteObject(func(w io.Writer) (err error) {
		report, err = s.lower.Normalize(ctx, w, io.NewSectionReader(file, 0, length), s.opts)
		return err
	})
	if err != nil {
		return err
	}

	object, err := s.session.OpenObject(tar)
	if err != nil {
		return err
	}
	s.objects = append(s.objects, object)
	s.lower.Push(object.Unverified()) // WriteObject has just hashed it.

	s.tars = append(s.tars, tar)
	s.report.Entries += report.Entries
	s.report.Devices += report.Devices
	s.report.Attributes += report.Attributes
	s.report.Warning = cmp.Or(s.report.Warning, report.Warning)
	return nil
}

func (s *imageStack) close() {
	for _, object := range s.objects {
		_ = object.Close()
	}
}
