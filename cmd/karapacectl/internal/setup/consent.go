package setup

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"

	"karapace.org/karapace/cmd/karapacectl/internal/ui"
)

// answer is what the user has said to a plan.
type answer string

const (
	// shown is for a plan that was printed where nobody could be asked.
	shown answer = "shown"
	yes   answer = "yes"
	no    answer = "no"
)

// Consent is the user's last answer for one name. It holds for each version that has the same plan.
type Consent struct {
	Answer answer `json:"answer"`
	Plan   string `json:"plan"`
	// Folder is the plan's, for an `enter` from outside any project.
	Folder []byte `json:"folder"`

	path string
}

// LoadConsent takes the folder of the user's settings, which no environment can write.
func LoadConsent(settings, name string) *Consent {
	path := filepath.Join(settings, "set-up", fmt.Sprintf("%.16x.json", sha256.Sum256([]byte(name))))
	consent := readRecord[Consent](path)
	consent.path = path
	return &consent
}

// Obtain reports whether a plan may be carried out. It shows one that is new, and asks unless the user has
// agreed beforehand. ask is nil if there is nobody to ask.
func (c *Consent) Obtain(plan Plan, agreed bool, ask func() (bool, error)) (bool, error) {
	before := c.Answer
	if c.Plan != plan.digest() {
		before = ""
	}
	if before == yes {
		return true, nil
	}

	now := before
	if before == "" || agreed || before == shown && ask != nil {
		for _, line := range plan.describe() {
			ui.Note("%s", line)
		}

		var err error
		if now, err = decide(agreed, ask); err != nil {
			return false, err
		}
		c.Plan, c.Folder = plan.digest(), []byte(plan.Folder)
		c.record(now)
	}

	if now != yes {
		ui.Note("%s is not set up; `karapacectl enter %[1]s --set-up` agrees to what it asks for", plan.Name)
	}
	return now == yes, nil
}

func decide(agreed bool, ask func() (bool, error)) (_ answer, err error) {
	if !agreed && ask == nil {
		return shown, nil
	}
	if !agreed {
		agreed, err = ask()
	}
	if agreed {
		return yes, err
	}
	return no, err
}

// Withdraw keeps a command that fails from being tried at every `enter`.
func (c *Consent) Withdraw() { c.record(shown) }

// record ignores a failure, after which the user is only asked again.
func (c *Consent) record(now answer) {
	c.Answer = now
	_ = os.MkdirAll(filepath.Dir(c.path), 0o700)
	_ = writeRecord(c.path, c)
}
