package authserver

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"authlab/internal/oauth/authpage"
)

const sessionLifetime = 12 * time.Hour

// login is who signed in, and when. The zero value means that no user has.
type login struct {
	user string
	at   time.Time
}

// sessions keeps a browser's login in a signed cookie. The key lives in memory, so a restart signs everyone out.
type sessions struct {
	key    atomic.Pointer[string]
	issuer *url.URL
	// Cookies ignore ports, so the names tell apart two stacks on one machine.
	loginCookie, browserCookie string
}

func newSessions(issuer *url.URL) *sessions {
	suffix := hash(issuer.String())[:8]
	s := &sessions{issuer: issuer, loginCookie: authpage.CookiePrefix + "login_" + suffix, browserCookie: authpage.CookiePrefix + "browser_" + suffix}
	s.renewKey()
	return s
}

func (s *sessions) renewKey() { s.key.Store(new(rand.Text() + rand.Text())) }

func (s *sessions) mac(purpose, message string) string {
	mac := hmac.New(sha256.New, []byte(*s.key.Load()))
	mac.Write([]byte(purpose + ":" + message))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

func (s *sessions) login(r *http.Request) login {
	signature, message, _ := strings.Cut(cookieValue(r, s.loginCookie), ":")
	if !equal(signature, s.mac("login", message)) {
		return login{}
	}
	stamp, name, _ := strings.Cut(message, ":")
	millis, err := strconv.ParseInt(stamp, 10, 64)
	if err != nil || time.Since(time.UnixMilli(millis)) > sessionLifetime {
		return login{}
	}
	return login{user: formDecode(name), at: time.UnixMilli(millis)}
}

func (s *sessions) signIn(w http.ResponseWriter, r *http.Request, who login) {
	message := strconv.FormatInt(who.at.UnixMilli(), 10) + ":" + url.QueryEscape(who.user)
	s.setCookie(w, r, s.loginCookie, s.mac("login", message)+":"+message)
}

func (s *sessions) signOut(w http.ResponseWriter, r *http.Request) {
	s.setCookie(w, r, s.loginCookie, "")
}

// browser returns a value that only this browser can present, giving it one if it has none.
func (s *sessions) browser(w http.ResponseWriter, r *http.Request) string {
	id := cookieValue(r, s.browserCookie)
	if id == "" {
		id = rand.Text()
		s.setCookie(w, r, s.browserCookie, id)
	}
	return hash(id)
}

func (s *sessions) isBrowser(r *http.Request, browser string) bool {
	return equal(hash(cookieValue(r, s.browserCookie)), browser)
}

func (s *sessions) setCookie(w http.ResponseWriter, r *http.Request, name, value string) {
	cookie := &http.Cookie{
		Name: name, Value: value, Path: s.issuer.EscapedPath() + "/authorize", HttpOnly: true, SameSite: http.SameSiteLaxMode,
		Secure: r.TLS != nil || s.issuer.Scheme == "https" && s.issuer.Host == r.Host,
	}
	if value == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(w, cookie)
}

func cookieValue(r *http.Request, name string) string {
	if cookie, err := r.Cookie(name); err == nil {
		return cookie.Value
	}
	return ""
}
