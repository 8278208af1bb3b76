package authserver_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

// The model: a grant is live or revoked, and each of its credentials is spent or not.
type (
	modelGrant struct{ revoked bool }
	credential struct {
		value string
		grant *modelGrant
		spent bool
	}
	model struct {
		t                      *testing.T
		lab                    *lt.Lab
		random                 *rand.Rand
		grace                  bool
		codes, refresh, access []*credential
	}
)

func (m *model) pick(from []*credential) *credential {
	return from[len(from)-1-m.random.IntN(min(len(from), 6))]
}

func (m *model) use(c *credential, reply lt.Reply, reusable bool) {
	if c.spent && !reusable {
		c.grant.revoked = true
	}
	if c.grant.revoked {
		reply.WantError(400, "invalid_grant")
		return
	}
	reply.Want(200)
	c.spent = true
	m.refresh = append(m.refresh, &credential{value: reply.At("refresh_token"), grant: c.grant})
	m.access = append(m.access, &credential{value: reply.At("access_token"), grant: c.grant})
}

func (m *model) checkActive(c *credential) {
	lt.Equal(m.t, m.lab.Introspect(c.value).At("active"), fmt.Sprint(!c.spent && !c.grant.revoked))
}

func (m *model) step() {
	switch move := m.random.IntN(12); {
	case move < 2 || len(m.codes) == 0:
		m.codes = append(m.codes, &credential{value: m.lab.Code(), grant: &modelGrant{}})
	case move < 4 || len(m.access) == 0:
		code := m.pick(m.codes)
		m.use(code, m.lab.Redeem(code.value), false)
	case move < 7:
		token := m.pick(m.refresh)
		m.use(token, m.lab.Refresh(token.value), m.grace)
	case move == 7:
		m.lab.Redeem(m.pick(m.codes).value, "code_verifier", strings.Repeat("x", 43)).Want(400)
		m.lab.Refresh(m.pick(m.refresh).value, "client_id", "demo-service", "client_secret", "demo-secret").Want(400)
	case move == 8:
		token := m.pick(m.refresh)
		m.lab.Revoke(token.value).Want(200)
		token.grant.revoked = true
	case move == 9:
		token := m.pick(m.access)
		m.lab.Revoke(token.value).Want(200)
		token.spent = true
	default:
		m.checkActive(m.pick(m.access))
		m.checkActive(m.pick(m.refresh))
	}
}

func TestRandomSequencesAgreeWithTheModel(t *testing.T) {
	t.Parallel()
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			grace := []time.Duration{-1, time.Hour}[seed%2]
			m := &model{t: t, lab: lt.Approving(t, stack.Config{RefreshGrace: grace}), random: rand.New(rand.NewPCG(seed, 0)), grace: grace > 0}
			for range 200 {
				m.step()
			}
			for _, c := range append(m.access, m.refresh...) {
				m.checkActive(c)
			}
		})
	}
}
