package authserver

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"authlab/internal/finding"
	"authlab/internal/limit"
	"authlab/internal/oauth/authpage"
)

// showPage shows the page that a request is waiting on.
func (s *Server) showPage(w http.ResponseWriter, pending pendingRequest) {
	if pending.login.user == "" {
		s.config.Render(w, http.StatusOK, authpage.Page{SignIn: s.signInPage(pending, pending.loginHint)})
		return
	}
	s.config.Render(w, http.StatusOK, authpage.Page{Consent: s.consentPage(pending)})
}

// goToPage sends the browser to one of the two pages. The URL has no host, so it works through a tunnel and beside it.
func (s *Server) goToPage(w http.ResponseWriter, r *http.Request, path string, pending pendingRequest) {
	http.Redirect(w, r, s.issuer.EscapedPath()+path+"?request="+pending.id, http.StatusSeeOther)
}

func (s *Server) formOf(path string, pending pendingRequest) authpage.Form {
	return authpage.Form{
		Action: s.issuer.EscapedPath() + path, Request: pending.id, CSRFToken: pending.csrfToken,
		ClientName: cmp.Or(pending.client.Name, pending.client.ID),
	}
}

func (s *Server) signInPage(pending pendingRequest, username string) *authpage.SignIn {
	view := &authpage.SignIn{Form: s.formOf(authpage.SignInPath, pending), Username: username}
	for _, user := range s.config.Users {
		if user.OneClick {
			view.OneClick = append(view.OneClick, user.Name)
		}
	}
	return view
}

// signIn takes the sign-in form.
func (s *Server) signIn(w http.ResponseWriter, r *http.Request) error {
	pending, form, err := s.resume(w, r)
	if err != nil {
		return err
	}
	if r.Method != http.MethodPost {
		s.showPage(w, pending)
		return nil
	}
	name, refusal := s.checkLogin(form)
	if refusal != nil {
		view := s.signInPage(pending, form.Get("username"))
		view.Failure = refusal.Report(r.Context()).Summary
		s.config.Render(w, refusal.Status, authpage.Page{SignIn: view})
		return nil //nolint:nilerr // the refusal is on the form, to be tried again
	}
	who := login{user: name, at: time.Now()}
	s.sessions.signIn(w, r, who)
	s.pending.setLogin(pending.id, who)
	s.goToPage(w, r, authpage.ConsentPath, pending)
	return nil
}

func (s *Server) checkLogin(form url.Values) (string, *finding.Refusal) {
	if user, _ := s.findUser(form.Get("one_click")); user.OneClick {
		return user.Name, nil
	}
	user, known := s.findUser(strings.TrimSpace(form.Get("username")))
	correct := equal(hash(form.Get("password")), hash(user.Password)) && known
	if !s.failures.admit(user.Name, correct) {
		return "", finding.SignInThrottled.Refuse(fmt.Sprintf("at most %d failures a minute", limit.FailedSignInsInMinute), "more")
	}
	if !correct {
		// What was typed is left out: people type their password into the name field.
		return "", finding.SignInFailed.Refuse("a user's name and password", "a pair that does not match")
	}
	return user.Name, nil
}

// failedSignIns slows down guessing. All unknown names share the entry "", which bounds the map.
type failedSignIns struct {
	mu     sync.Mutex
	byUser map[string]*rate.Limiter
}

func newFailedSignIns() *failedSignIns { return &failedSignIns{byUser: map[string]*rate.Limiter{}} }

// admit reports whether an attempt may count. Past the limit a right password is refused too, or guessing could go on.
func (f *failedSignIns) admit(user string, correct bool) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.byUser[user] == nil {
		f.byUser[user] = rate.NewLimiter(rate.Every(time.Minute/limit.FailedSignInsInMinute), limit.FailedSignInsInMinute)
	}
	if correct {
		return f.byUser[user].Tokens() >= 1
	}
	return f.byUser[user].Allow()
}

func (f *failedSignIns) clear() {
	f.mu.Lock()
	defer f.mu.Unlock()
	clear(f.byUser)
}
