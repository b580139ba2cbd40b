package ops

import "karapace.org/karapace/store/priority"

// YieldToOthers lowers the priority of the calling goroutine, and of all that it starts, for good.
func YieldToOthers() { priority.Lower() }
