package control

// Holder is a running stack. Its method is not exported, so the stack's API does not show its Lab.
type Holder interface{ held() *Lab }

// Handle makes a [Holder] of the struct that embeds it.
type Handle struct{ lab *Lab }

// Handle returns the lab's Handle.
func (l *Lab) Handle() Handle { return Handle{l} }

func (h Handle) held() *Lab { return h.lab }

// Of returns a stack's Lab.
func Of(stack Holder) *Lab { return stack.held() }
