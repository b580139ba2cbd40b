package sandbox

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/panics"
	"karapace.org/karapace/store/walk"
)

// UpperReader reads the upper folder of a running session through a helper that has the user's subordinate ids.
type UpperReader struct{}

type readKind int

const (
	readPack readKind = iota
	readCapture
	readDiff
	readSize
)

// readTask comes with the files upperFile and outputFile, and for a diff with the lower folders.
type readTask struct {
	Kind        readKind
	MountPoints []layertar.MountPoint
	KeepTimes   bool
	Options     layertar.CaptureOptions
}

const (
	upperFile  channel.Name = "upper"
	outputFile channel.Name = "output"
)

func lowerFile(i int) channel.Name { return channel.Name(fmt.Sprint("lower ", i)) }

// refusal is a layertar.ErrRefused that has come from a helper.
type refusal string

func (r refusal) Error() string { return string(r) }
func (r refusal) Unwrap() error { return layertar.ErrRefused }

// Pack is layertar.Upper's, with each owner in its attribute.
func (UpperReader) Pack(ctx context.Context, upper layertar.Upper, w io.Writer, keepTimes bool) (layertar.Report, error) {
	result, err := read(ctx, readTask{Kind: readPack, KeepTimes: keepTimes}, upper, nil, copyTo(w))
	return result.Captured.Report, err
}

// Capture is layertar.Upper's, with each owner in its attribute.
func (UpperReader) Capture(
	ctx context.Context, upper layertar.Upper, w io.Writer, opts layertar.CaptureOptions,
) (layertar.Captured, error) {
	result, err := read(ctx, readTask{Kind: readCapture, Options: opts}, upper, nil, copyTo(w))
	return result.Captured, err
}

// Diff is layertar.Upper's.
func (UpperReader) Diff(
	ctx context.Context, upper layertar.Upper, lowers []*os.File, report func(layertar.ChangeKind, string) error,
) error {
	_, err := read(ctx, readTask{Kind: readDiff}, upper, lowers, func(output io.Reader) error {
		for changes := bufio.NewReader(output); ; {
			change, err := changes.ReadString(0)
			if err != nil {
				return nil // If it was cut short, the helper's answer says so.
			}

			kind, path, _ := strings.Cut(strings.TrimSuffix(change, "\x00"), " ")
			if err := report(layertar.ChangeKind(kind), path); err != nil {
				return err
			}
		}
	})

	return err
}

// Size is the bytes in the folder's files.
func (UpperReader) Size(ctx context.Context, upper layertar.Upper) (int64, error) {
	result, err := read(ctx, readTask{Kind: readSize}, upper, nil, copyTo(io.Discard))
	return result.Size, err
}

func copyTo(w io.Writer) func(io.Reader) error {
	return func(output io.Reader) error {
		_, err := io.Copy(w, output)
		return err
	}
}

func read(
	ctx context.Context, t readTask, upper layertar.Upper, lowers []*os.File, consume func(io.Reader) error,
) (taskResult, error) {
	output, theirs, err := os.Pipe()
	if err != nil {
		return taskResult{}, err
	}

	t.MountPoints = upper.MountPoints
	files := channel.Named{upperFile: upper.Dir, outputFile: theirs}
	for i, lower := range lowers {
		files[lowerFile(i)] = lower
	}

	var consumer panics.Group
	consumer.Go(func() error {
		defer output.Close()
		return consume(output)
	})
	result, err := runTask(ctx, task{Read: &t}, files)
	_ = theirs.Close()

	// Its failure, such as a full disk, is the cause of the helper's.
	if err := consumer.Wait(); err != nil {
		return result, err
	}

	return result, err
}

// run is the helper's side.
func (t readTask) run(files channel.Named) (result taskResult, err error) {
	ctx, output := context.Background(), bufio.NewWriterSize(files[outputFile], 64<<10)
	upper := layertar.Upper{Dir: files[upperFile], MountPoints: t.MountPoints, Owners: true}

	switch t.Kind {
	case readPack:
		result.Captured.Report, err = upper.Pack(ctx, output, t.KeepTimes)
	case readCapture:
		result.Captured, err = upper.Capture(ctx, output, t.Options)
	case readSize:
		result.Size = sizeOf(upper.Dir)
	case readDiff:
		var lowers []*os.File
		for i := 0; files[lowerFile(i)] != nil; i++ {
			lowers = append(lowers, files[lowerFile(i)])
		}
		err = upper.Diff(ctx, lowers, func(kind layertar.ChangeKind, path string) error {
			_, err := fmt.Fprintf(output, "%s %s\x00", kind, path)
			return err
		})
	}

	return result, errors.Join(err, output.Flush())
}

// sizeOf counts each file once, whatever its names, and passes over one that goes meanwhile.
func sizeOf(root *os.File) (total int64) {
	seen := map[uint64]bool{}
	_ = walk.Below(int(root.Fd()), func(e walk.Entry) error {
		if stat, err := e.Stat(); err == nil && e.Kind.IsRegular() && !seen[stat.Ino] {
			seen[stat.Ino] = true
			total += stat.Size
		}

		return nil
	})

	return total
}
