package cmdline

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// ParseDuration is time.ParseDuration with days and weeks, in any letter case, and never negative.
func ParseDuration(text string) (time.Duration, error) {
	lower := strings.ToLower(strings.TrimSpace(text))
	for suffix, hours := range map[string]float64{"d": 24, "w": 7 * 24} {
		if digits, ok := strings.CutSuffix(lower, suffix); ok {
			if number, err := strconv.ParseFloat(digits, 64); err == nil {
				lower = strconv.FormatFloat(number*hours, 'f', -1, 64) + "h"
			}
		}
	}
	value, err := time.ParseDuration(lower)
	if err != nil || value < 0 {
		return 0, fmt.Errorf("%.40q is not a duration; give one such as 90s, 12h or 30d", text)
	}
	return value, nil
}
