package trace

// The stall tests would otherwise wait half a minute.
func init() {
	for stage, expected := range expectations {
		expected.patience /= 30
		expectations[stage] = expected
	}
}

const (
	MostExchanges = mostExchanges
	MostBytes     = mostBytes
	MostBodyBytes = mostBodyBytes
)
