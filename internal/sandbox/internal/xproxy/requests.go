package xproxy

import "encoding/binary"

const (
	queryExtension = 98
	// querySize is that of a QueryExtension request for a name of five to eight bytes.
	querySize = 16

	hiddenExtension = "MIT-SHM"
	absentExtension = "NO-SUCH"
)

// requests follows a client's stream of requests.
type requests struct {
	order binary.ByteOrder
	// rest is what is still to come of the present request.
	rest uint64
}

// rewrite makes each question for the hidden extension one for an absent one, so
// that the server numbers and answers it as usual. It returns how many bytes are
// done with; the others are the start of a request, and must be given again.
func (r *requests) rewrite(data []byte) (done int) {
	for {
		passed := min(r.rest, uint64(len(data)-done))
		r.rest -= passed
		done += int(passed)

		request := data[done:]
		if len(request) < 4 {
			return done
		}

		size := 4 * uint64(r.order.Uint16(request[2:]))
		if size == 0 {
			// BIG-REQUESTS: the true length follows.
			if len(request) < 8 {
				return done
			}
			size = max(8, 4*uint64(r.order.Uint32(request[4:])))
		} else if request[0] == queryExtension && size == querySize {
			if len(request) < querySize {
				return done
			}
			name := request[8 : 8+len(hiddenExtension)]
			if int(r.order.Uint16(request[4:])) == len(name) && string(name) == hiddenExtension {
				copy(name, absentExtension)
			}
		}
		r.rest = size
	}
}
