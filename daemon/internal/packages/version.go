package packages

import (
	"cmp"
	"regexp"
	"strings"

	debian "github.com/knqyf263/go-deb-version"
	rpm "github.com/knqyf263/go-rpm-version"
)

// Each manager orders [EPOCH:]VERSION[-RELEASE] in its own way: 1.0rc1 comes before 1.0 only
// for pacman, 1.0~rc1 only for the others, and 1.0.a before 1.0.1 for all but dpkg.

func compareDebian(a, b string) int {
	first, errA := debian.NewVersion(a)
	second, errB := debian.NewVersion(b)
	if errA != nil || errB != nil {
		return compareRPM(a, b) // dpkg installs a version that breaks its rules only by force.
	}
	return cmp.Compare(first.Compare(second), 0)
}

func compareRPM(a, b string) int { return rpm.NewVersion(a).Compare(rpm.NewVersion(b)) }

var (
	pacmanVersion = regexp.MustCompile(`(?s)^(?:([0-9]*):)?(.*?)(?:-([^-]*))?$`)
	// pacmanSegment is separators, and then a number, a word or the end.
	pacmanSegment = regexp.MustCompile(`^([^0-9A-Za-z]*)(?:([0-9]+)|([A-Za-z]+))?`)
)

// comparePacman follows vercmp(8). A release counts only if both versions have one.
func comparePacman(a, b string) int {
	first, second := pacmanVersion.FindStringSubmatch(a), pacmanVersion.FindStringSubmatch(b)

	order := cmp.Or(compareNumbers(first[1], second[1]), compareSegments(first[2], second[2]))
	if order != 0 || first[3] == "" || second[3] == "" {
		return order
	}
	return compareSegments(first[3], second[3])
}

func compareSegments(a, b string) int {
	const whole, separators, number, word = 0, 1, 2, 3

	for a != "" && b != "" {
		x, y := pacmanSegment.FindStringSubmatch(a), pacmanSegment.FindStringSubmatch(b)
		if x[whole] == x[separators] || y[whole] == y[separators] {
			a, b = a[len(x[separators]):], b[len(y[separators]):]
			break
		}

		// A number comes after any word.
		order := cmp.Or(
			cmp.Compare(len(x[separators]), len(y[separators])),
			cmp.Compare(min(len(x[number]), 1), min(len(y[number]), 1)),
			compareNumbers(x[number], y[number]), strings.Compare(x[word], y[word]))
		if order != 0 {
			return order
		}
		a, b = a[len(x[whole]):], b[len(y[whole]):]
	}
	return cmp.Compare(rankOfRest(a), rankOfRest(b))
}

// rankOfRest puts a word at the end, as in 1.0rc1, before the bare version, and all else after it.
func rankOfRest(rest string) int {
	switch {
	case rest == "":
		return 0
	case 'a' <= rest[0]|0x20 && rest[0]|0x20 <= 'z':
		return -1
	}
	return 1
}

func compareNumbers(a, b string) int {
	a, b = strings.TrimLeft(a, "0"), strings.TrimLeft(b, "0")
	return cmp.Or(cmp.Compare(len(a), len(b)), strings.Compare(a, b))
}
