package limit

// What the exam keeps of one scenario.
const (
	// ExamExchanges is far more than a client needs, and than it takes to see that one is in a loop.
	ExamExchanges = 500
	// ExamOutput is how many bytes are kept of the end of what the client prints.
	ExamOutput = 4 << 10
)
