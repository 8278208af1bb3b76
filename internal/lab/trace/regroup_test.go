package trace_test

import (
	"fmt"
	"testing"
	"time"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestAClientThatEndsUpWorkingLeavesNoOtherFlowBehind(t *testing.T) {
	t.Parallel()
	for name, then := range map[string]func(*lt.Lab, lt.Reply){
		"probes, then uses its saved token": func(l *lt.Lab, tokens lt.Reply) {
			l.Gifts(tokens.At("access_token"))
			l.RPC("", "{}")
			l.Gifts(tokens.At("access_token"))
		},
		"discovers again, then refreshes": func(l *lt.Lab, tokens lt.Reply) {
			l.Gifts(tokens.At("access_token"))
			wait(l, 10*time.Second)
			stoppingAfter(3)(l)
			l.Gifts(l.Refresh(tokens.At("refresh_token")).At("access_token"))
		},
	} {
		lab := lt.Approving(t, fast(plain))
		stoppingAfter(3)(lab)
		then(lab, lab.Tokens())
		wait(lab, time.Hour)
		lt.Equal(t, fmt.Sprint(name, len(stories(lab)), firstFlow(lab, "stall"), firstFlow(lab, "absorbed")), name+"1[2]")
	}
}

func TestA401FromAPartWithAnotherAgentJoinsTheFlowAndItsStallIsTakenBack(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, fast(plain))
	var log sharedBuffer
	go lab.Log(t.Context(), &log, stack.LogOptions{})
	lab.RPC("", "{}", "User-Agent", "agent/2.0")
	lab.Get(lab.Base + resourceMetadata)
	token := lab.Tokens().At("access_token")
	wait(lab, time.Minute)
	lt.Eventually(t, "the stall", func() bool { return log.count("stalled") == 1 })
	lab.RPC(token, lt.CallBody("whoami", "{}"), "User-Agent", "agent/2.0")
	lt.Eventually(t, "its end", func() bool { return log.count("resumed") == 1 })
	lt.Equal(t, len(stories(lab)), 1)
}

func TestASecondAuthorizationIsARetryUnlessBothCodesAreRedeemed(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, fast(plain))
	stoppingAfter(3)(lab)
	first, second := lab.Code("state", "first"), lab.Code()
	lab.Gifts(lab.Redeem(second).At("access_token"))
	wait(lab, time.Minute)
	lt.Equal(t, fmt.Sprint(len(stories(lab)), firstFlow(lab, "stall")), "1")
	lab.Redeem(first)
	lt.Equal(t, stories(lab)[2], "authorize 303, token 200, ")
}

func TestAStallSaysWhatTheClientDidTry(t *testing.T) {
	t.Parallel()
	lab := lt.Approving(t, fast(plain))
	lab.RPC("", "{}")
	lab.Get(lab.Base + resourceMetadata + "/api/mcp")
	wait(lab, time.Minute)
	lt.Contains(t, firstFlow(lab, "stall"), "at "+lab.Base+resourceMetadata+"/api/mcp", "Connect to "+lab.ResourceID()+".")

	token := lab.Tokens().At("access_token")
	lab.Get(lab.ResourceID(), "Accept", "text/event-stream", "Authorization", "Bearer "+token)
	wait(lab, 5*time.Minute)
	lt.Contains(t, firstFlow(lab, "stall"), "old SSE transport", "Choose Streamable HTTP")
	lab.Gifts(token)
	wait(lab, 5*time.Minute)
	lt.Equal(t, firstFlow(lab, "stall"), "")
}
