package exchange

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/daemon/internal/remotes"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/cnab"
	"karapace.org/karapace/store"
)

// Bundles moves CNAB bundles, and searches remotes for them and all else that they hold.
type Bundles struct {
	Jobs   *jobs.Runner
	Config *remotes.Config
	Dialer *reach.Dialer
}

func requireStream(file *os.File) error {
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		return store.Errorf(store.ErrInvalid,
			"a bundle is a file, not a directory; give its bundle.json, or a gzipped tar with that and artifacts/")
	}
	return err
}

// PushBundle sends a CNAB bundle to a remote. The job closes source.
func (b *Bundles) PushBundle(caller jobs.Caller, source *os.File, opts dbusapi.PushBundleOptions) (*jobs.Job, error) {
	if err := requireStream(source); err != nil {
		return nil, err
	}
	target, err := b.Config.Find(opts.RemoteOptions)
	if err != nil {
		return nil, err
	}
	remote := target.Bundles()

	spec := jobs.Spec{Kind: "bundle-push", Subject: remote.String(), Caller: caller, Options: opts.JobOptions}
	return jobs.Start(b.Jobs, spec, func(t *jobs.Task) (dbusapi.BundleResult, error) {
		defer source.Close()
		if err := b.Dialer.RequireDirectory(remote.Directory); err != nil {
			return dbusapi.BundleResult{}, err
		}
		defer b.Dialer.NoteDirectory(remote.Directory)

		// A copy, because source may be a pipe, and must not change between the check and a retry.
		spool, err := t.Session.TempFile()
		if err != nil {
			return dbusapi.BundleResult{}, err
		}
		defer spool.Close()
		read := t.Counter("read", 0)
		bundle, err := cnab.Read(io.TeeReader(stream.Reader(t.Ctx, source), io.MultiWriter(spool, read)))
		if err != nil {
			return dbusapi.BundleResult{}, err
		}
		remote.Limits, remote.Progress = reach.Limits(opts.RemoteOptions), t.TransferProgress
		moved, err := remote.Push(t.Ctx, bundle, io.NewSectionReader(spool, 0, read.Bytes))
		if err != nil {
			return dbusapi.BundleResult{}, err
		}
		detail := ""
		if moved.Existed {
			detail = ", already there"
		}
		return bundleResult("pushed", "to", remote, moved, detail), nil
	})
}

// PullBundle writes a CNAB bundle to dest, after all of it has been checked. The job closes dest.
func (b *Bundles) PullBundle(caller jobs.Caller, ref string, dest *os.File, opts dbusapi.PullBundleOptions) (*jobs.Job, error) {
	if err := requireStream(dest); err != nil {
		return nil, err
	}
	remote, pull, err := b.findBundle(ref, opts.RemoteOptions)
	if err != nil {
		return nil, err
	}

	pull.Thin = opts.Thin
	pull.IgnoreSignature = opts.IgnoreSignature
	if len(opts.Keyring) > 0 {
		pull.Keyring, err = cnab.ParseKeyring(opts.Keyring)
	} else {
		pull.Keyring, err = b.Config.Keyring()
	}
	if err != nil {
		return nil, err
	}
	subject := string(pull.Name)
	if subject == "" {
		subject = remote.String() + pull.Path // ref may have a password in it.
	}

	spec := jobs.Spec{Kind: "bundle-pull", Subject: subject, Caller: caller, Options: opts.JobOptions}
	return jobs.Start(b.Jobs, spec, func(t *jobs.Task) (dbusapi.BundleResult, error) {
		defer dest.Close()
		if err := b.Dialer.RequireDirectory(remote.Directory); err != nil {
			return dbusapi.BundleResult{}, err
		}

		scratch, err := t.Session.TempFile()
		if err != nil {
			return dbusapi.BundleResult{}, err
		}
		defer scratch.Close()
		remote.Limits, remote.Progress = reach.Limits(opts.RemoteOptions), t.TransferProgress
		moved, err := remote.Pull(t.Ctx, scratch, pull)
		if err != nil {
			return dbusapi.BundleResult{}, err
		}
		err = stream.Write(t.Ctx, dest, func(w io.Writer) error {
			_, err := io.CopyBuffer(w, io.NewSectionReader(scratch, 0, moved.Size), make([]byte, stream.BufferSize))
			return err
		})
		if err != nil {
			return dbusapi.BundleResult{}, err
		}
		if moved.Signer == "" {
			return bundleResult("pulled", "from", remote, moved, "", "its origin is not proven: "+moved.Unverified), nil
		}
		return bundleResult("pulled", "from", remote, moved, ", signed by "+moved.Signer), nil
	})
}

// versioned leaves alone the @ that follows the credentials in a URL.
var versioned = regexp.MustCompile(`^([^:@]+|\w+://[^/]*/.*)@([^/@]+)$`)

// findBundle reads NAME[@VERSION] or URL[@VERSION].
func (b *Bundles) findBundle(
	ref string, opts dbusapi.RemoteOptions,
) (remote cnab.Remote, pull cnab.PullOptions, err error) {
	ref = strings.TrimSpace(ref)
	if found := versioned.FindStringSubmatch(ref); found != nil {
		ref, pull.Version = found[1], cnab.Version(found[2])
	}
	if !strings.Contains(ref, "://") {
		if pull.Name, err = cnab.ParseName(ref); err != nil {
			return remote, pull, err
		}
		target, err := b.Config.Find(opts)
		return target.Bundles(), pull, err
	}
	if opts.Remote != "" || !strings.HasPrefix(strings.ToLower(ref), "http") {
		return remote, pull, store.Errorf(store.ErrInvalid,
			"give a bundle's name and a remote, or else its repository's http:// or https:// URL alone")
	}
	opts.Remote = ref
	target, path, err := b.Config.Enclosing(opts)
	pull.Path = path
	return target.Bundles(), pull, err
}

func bundleResult(
	verb, preposition string, remote cnab.Remote, moved cnab.Moved, detail string, notes ...string,
) dbusapi.BundleResult {
	result := dbusapi.BundleResult{
		Name:      string(moved.Name),
		Version:   string(moved.Version),
		Digest:    moved.DescriptorDigest(),
		Thick:     moved.ArchiveDigest != "",
		SizeBytes: uint64(moved.Size), Remote: remote.String(), Protocol: string(moved.Protocol), Signer: moved.Signer,
	}
	form := "thin"
	if result.Thick {
		form = "thick"
	}

	summary := fmt.Sprintf("%s the bundle %s %s %s %s: %s, %s%s",
		verb, moved.Name, moved.Version, preposition, remote, form, reply.Size(moved.Size), detail)
	result.Outcome = reply.Outcome(summary, notes...)
	return result
}
