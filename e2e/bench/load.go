package main

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const connections = 16

// workload is one kind of request to one port. Each request gets a number of its own.
type workload struct {
	port   int
	path   string
	header http.Header
	body   func(number int64) string
	// tokens, if there are any, are sent in turn as bearer tokens.
	tokens []string
	check  func(number int64, reply []byte) error
}

type speed struct {
	perSecond float64
	p99       time.Duration
}

// run keeps every connection busy for length. One wrong reply fails the run.
func (w workload) run(length time.Duration) (speed, error) {
	var group errgroup.Group
	var numbers atomic.Int64
	latencies := make([][]time.Duration, connections)
	began := time.Now()
	for i := range connections {
		group.Go(func() (err error) {
			latencies[i], err = w.drive(&numbers, began.Add(length))
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return speed{}, err
	}
	elapsed := time.Since(began)
	all := slices.Concat(latencies...)
	if len(all) == 0 {
		return speed{}, fmt.Errorf("no request was sent in %v", length)
	}
	slices.Sort(all)
	return speed{perSecond: float64(len(all)) / elapsed.Seconds(), p99: all[len(all)*99/100]}, nil
}

// drive writes to the socket itself, because an http.Client would take a large share of the machine from the server.
func (w workload) drive(numbers *atomic.Int64, until time.Time) (latencies []time.Duration, err error) {
	conn, err := net.Dial("tcp", fmt.Sprintf("127.0.0.1:%d", w.port))
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	if err := conn.SetDeadline(until.Add(10 * time.Second)); err != nil {
		return nil, err
	}
	var head strings.Builder
	if err := w.header.Write(&head); err != nil {
		return nil, err
	}
	replies := bufio.NewReader(conn)
	var reply bytes.Buffer
	for sent := time.Now(); sent.Before(until); sent = time.Now() {
		number := numbers.Add(1)
		body, authorization := w.body(number), ""
		if len(w.tokens) > 0 {
			authorization = "Authorization: Bearer " + w.tokens[number%int64(len(w.tokens))] + "\r\n"
		}
		const request = "POST %s HTTP/1.1\r\nHost: localhost:%d\r\n%s%sContent-Length: %d\r\n\r\n%s"
		if _, err := fmt.Fprintf(conn, request, w.path, w.port, head.String(), authorization, len(body), body); err != nil {
			return nil, err
		}
		if err := readOK(replies, &reply); err != nil {
			return nil, err
		}
		latencies = append(latencies, time.Since(sent))
		if err := w.check(number, reply.Bytes()); err != nil {
			return nil, fmt.Errorf("%w in the reply %s", err, &reply)
		}
	}
	return latencies, nil
}

func readOK(replies *bufio.Reader, into *bytes.Buffer) error {
	response, err := http.ReadResponse(replies, nil)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	into.Reset()
	if _, err := into.ReadFrom(response.Body); err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("status %d: %s", response.StatusCode, into)
	}
	return nil
}
