package gifts_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	lt "authlab/internal/testkit/labtest"
	"authlab/stack"
)

func TestAddUpdateAndDelete(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	token := lab.Token("bob", "gifts:read", "gifts:write")
	const title = "'); DROP TABLE gifts; -- <b>\u0000 \U0001F381"
	encoded, err := json.Marshal(title)
	lt.Must(t, err)

	id := lab.Call(token, "add_gift", `{"title":`+string(encoded)+`,"notes":"wrap it"}`).At("result.structuredContent.gift.id")
	lt.Equal(t, lab.Call(token, "list_my_gifts", "{}").At("result.structuredContent.gifts.2.title"), title)

	updated := lab.Call(token, "update_gift", `{"id":`+id+`,"title":null,"recipient":"Kim","notes":""}`).At("result.structuredContent.gift")
	lt.Equal(t, [3]string{lt.At(updated, "title"), lt.At(updated, "recipient"), lt.At(updated, "notes")}, [3]string{title, "Kim", ""})

	lab.Call(token, "delete_gift", `{"id":`+id+`}`).Want(200, "Deleted gift "+id)
	lab.Call(token, "delete_gift", `{"id":`+id+`}`).Want(200, "gift not found")
	lt.Equal(t, lab.Gifts(token), "Found 2 gifts")
	if again := lab.Call(token, "add_gift", `{"title":"x"}`).At("result.structuredContent.gift.id"); again == id {
		t.Fatal("a deleted gift's id was given out again")
	}
}

func TestAnotherUsersGiftIsNotFound(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	alice, bob := lab.Token("alice"), lab.Token("bob", "gifts:read", "gifts:write")
	before := lab.Call(alice, "list_my_gifts", "{}")
	id := before.At("result.structuredContent.gifts.0.id")

	lt.Lacks(t, lab.Call(bob, "list_my_gifts", "{}").Body, before.At("result.structuredContent.gifts.0.title"))
	lt.Equal(t, lab.Call(bob, "update_gift", `{"id":`+id+`,"title":"mine"}`).Body, lab.Call(bob, "update_gift", `{"id":999,"title":"mine"}`).Body)
	lab.Call(bob, "delete_gift", `{"id":`+id+`}`).Want(200, "gift not found", `"isError":true`)
	lt.Equal(t, lab.Call(alice, "list_my_gifts", "{}").Body, before.Body)
}

func TestBadArgumentsChangeNothing(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{})
	token := lab.Token("alice", "gifts:read", "gifts:write")
	before := lab.Call(token, "list_my_gifts", "{}").Body
	for _, c := range []struct{ tool, arguments, cause string }{
		{"list_my_gifts", `{"user":"bob"}`, "user"},
		{"list_my_gifts", `[]`, "arguments"},
		{"add_gift", `null`, "title"},
		{"add_gift", `{"title":7}`, "title"},
		{"add_gift", `{"title":" \t"}`, "title must not be empty"},
		{"add_gift", `{"title":"x","owner":"bob"}`, "owner"},
		{"add_gift", `{"title":"` + strings.Repeat("é", 201) + `"}`, "title is too long"},
		{"add_gift", `{"title":"x","notes":"` + strings.Repeat("a", 2001) + `"}`, "notes is too long"},
		{"update_gift", `{"id":1}`, "nothing to change"},
		{"update_gift", `{"id":1,"title":"","notes":"x"}`, "title must not be empty"},
		{"delete_gift", `{"id":"1"}`, "id"},
		{"delete_gift", `{"id":1.5}`, "id"},
		{"delete_gift", `{"id":1e30}`, "1e30"},
	} {
		reply := lab.Call(token, c.tool, c.arguments).Want(200, `"isError":true`)
		lt.Contains(t, reply.At("result.content.0.text"), c.cause)
	}
	lt.Equal(t, lab.Call(token, "list_my_gifts", "{}").Body, before)
	lab.Call(token, "add_gift", `{"title":"`+strings.Repeat("é", 200)+`"}`).Want(200, "Added gift")
}

func TestAClientHasItsOwnEmptyList(t *testing.T) {
	t.Parallel()
	lab := lt.Start(t, stack.Config{Clients: []stack.Client{{ID: "alice", Secret: "secret"}}})
	token := lab.ServiceToken("client_id", "alice", "client_secret", "secret").Want(200).At("access_token")

	lt.Equal(t, lab.Call(token, "list_my_gifts", "{}").Want(200, "Found 0 gifts").At("result.structuredContent.gifts"), "[]")
	identity := lab.Call(token, "whoami", "{}").At("result.structuredContent")
	lt.Equal(t, [3]string{lt.At(identity, "user"), lt.At(identity, "client"), lt.At(identity, "scopes")}, [3]string{"client:alice", "alice", `["gifts:read"]`})
	expiry, err := time.Parse(time.RFC3339, lt.At(identity, "expiry"))
	lt.Must(t, err)
	exp, err := json.Number(lt.Claim(token, "exp")).Int64()
	lt.Must(t, err)
	lt.Equal(t, expiry.Unix(), exp)
}
