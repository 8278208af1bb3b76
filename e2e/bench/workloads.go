package main

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"

	"authlab/internal/client/mcpclient"
	"authlab/internal/oauth/jwtutil"
)

// toolCalls lists the three gifts, in a session if the server keeps one.
func toolCalls(port int, tokens []string) (workload, error) {
	client := mcpclient.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	client.MCPURL = fmt.Sprintf("http://127.0.0.1:%d/api/mcp", port)
	opened, err := client.Session(tokens[0]).Initialize(context.Background())
	if err != nil {
		return workload{}, err
	}
	header := http.Header{
		"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}, "Mcp-Protocol-Version": {"2025-11-25"},
	}
	if session := opened.Header.Get("Mcp-Session-Id"); session != "" {
		header.Set("Mcp-Session-Id", session)
	}
	return workload{
		port: port, path: "/api/mcp", header: header, tokens: tokens,
		body: func(number int64) string {
			return `{"jsonrpc":"2.0","id":"n` + strconv.FormatInt(number, 10) + `","method":"tools/call","params":{"name":"list_my_gifts","arguments":{}}}`
		},
		check: func(number int64, reply []byte) error {
			return needs(reply, `"id":"n`+strconv.FormatInt(number, 10)+`"`, "Found 3 gifts", "Pour-over coffee set", "Star map print", "Sourdough class")
		},
	}, nil
}

// tokenRequests asks for client-credentials tokens. Each must be a JWT of the algorithm, for the resource, and new.
func tokenRequests(port int, algorithm, resource string) workload {
	form := url.Values{"grant_type": {"client_credentials"}, "scope": {"gifts:read"}, "resource": {resource}}.Encode()
	var signatures sync.Map
	return workload{
		port: port, path: "/token", body: func(int64) string { return form },
		header: http.Header{
			"Authorization": {"Basic " + base64.StdEncoding.EncodeToString([]byte("demo-service:demo-secret"))},
			"Content-Type":  {"application/x-www-form-urlencoded"},
		},
		check: func(_ int64, reply []byte) error {
			token := accessToken(reply)
			if !jwtutil.WellFormed(token) {
				return errors.New("no JWT")
			}
			parts := strings.Split(token, ".")
			if _, seen := signatures.LoadOrStore(strings.Clone(parts[2][:24]), true); seen {
				return errors.New("a repeated token")
			}
			header, _ := base64.RawURLEncoding.DecodeString(parts[0]) // it is well formed
			claims, _ := base64.RawURLEncoding.DecodeString(parts[1])
			return errors.Join(needs(header, `"alg":"`+algorithm+`"`), needs(claims, `"aud":"`+resource+`"`, `"scope":"gifts:read"`))
		},
	}
}

func accessToken(reply []byte) string {
	_, rest, _ := bytes.Cut(reply, []byte(`"access_token":"`))
	token, _, _ := bytes.Cut(rest, []byte(`"`))
	return string(token)
}

func needs(text []byte, fragments ...string) error {
	for _, fragment := range fragments {
		if !bytes.Contains(text, []byte(fragment)) {
			return errors.New("no " + fragment)
		}
	}
	return nil
}
