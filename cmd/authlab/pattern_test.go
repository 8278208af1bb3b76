package main

import (
	"testing"

	"authlab/internal/text/pattern"
)

// The test is here because the command imports every package that has patterns.
func TestEveryPatternCompiles(*testing.T) { pattern.CompileAll() }
