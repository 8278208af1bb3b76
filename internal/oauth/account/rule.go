package account

// Rule is a line of a company's policy: these users may have these scopes through these clients.
// An empty Users or Clients means all.
type Rule struct {
	Users, Clients, Scopes []string
}
