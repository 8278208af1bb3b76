package labtest

import (
	"strings"
	"testing"
	"time"
)

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Equal fails the test unless got is want.
func Equal[Value comparable](t testing.TB, got, want Value) {
	t.Helper()
	if got != want {
		t.Fatalf("got %#v, want %#v", got, want)
	}
}

// Contains fails the test unless text has each of the fragments.
func Contains(t testing.TB, text string, fragments ...string) {
	t.Helper()
	for _, fragment := range fragments {
		if !strings.Contains(text, fragment) {
			t.Fatalf("no %q in: %.3000s", fragment, text)
		}
	}
}

// Lacks fails the test if text has any of the fragments.
func Lacks(t testing.TB, text string, fragments ...string) {
	t.Helper()
	for _, fragment := range fragments {
		if i := strings.Index(text, fragment); i >= 0 {
			t.Fatalf("found %q in: %.600s", fragment, text[max(0, i-200):])
		}
	}
}

// Fails fails the test unless err is an error whose text has each of the fragments.
func Fails(t testing.TB, err error, fragments ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want one with %q", fragments)
	}
	Contains(t, err.Error(), fragments...)
}

// Eventually waits for a condition. Its deadline only ends a hung test, and measures nothing.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}
