package inside

import (
	"context"
	"strings"

	"karapace.org/karapace/cmd/karapacectl/internal/personal"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sandbox"
)

// Run is the closed door: the command runs as user, or as root, and nothing is left when it ends.
func (v Visit) Run(ctx context.Context, user string, oneUser bool) error {
	return v.start(ctx, func(spec *sandbox.Spec, lease dbusapi.Lease, asked requested) error {
		spec.User = user
		spec.OneUser = oneUser
		spec.NoNetwork = v.NoNetwork || lease.NoNetwork && !v.Network

		if !v.NoCwd {
			if bind, err := spec.CurrentDirectory(); err == nil {
				spec.Binds, spec.StartDir = append(spec.Binds, bind), bind.Path
			} else {
				noteUnshared(spec, err)
			}
		}

		mounts, err := v.manifestMounts(spec, lease)
		if err != nil {
			return err
		}
		spec.Binds = append(spec.Binds, mounts...)

		v.shareHardware(spec, lease)
		asked.addTo(spec)
		if display, chosen := asked.variable("DISPLAY"); chosen {
			spec.ShareDisplay(display)
		}

		return nil
	})
}

// shareHardware gives what the manifest asks for, with the same consent as its mounts.
func (v Visit) shareHardware(spec *sandbox.Spec, lease dbusapi.Lease) {
	if v.AllowMounts {
		personal.ShareHardware(spec, lease.GPU, lease.Audio)
		return
	}

	var wanted []string
	if lease.GPU {
		wanted = append(wanted, "the GPU")
	}
	if lease.Audio {
		wanted = append(wanted, "sound")
	}
	if wanted != nil {
		ui.Note("%s asks for %s, which is not shared; --allow-mounts agrees to it",
			lease.Label, strings.Join(wanted, " and "))
	}
}
