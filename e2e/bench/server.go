package main

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// server is a child process that has given its first answer.
type server struct {
	process *exec.Cmd
	// tookToAnswer runs from before the exec to the first 200.
	tookToAnswer time.Duration
}

// launch starts a command with its output in a file, and polls probe until it answers.
func launch(dir, probe string, command ...string) (*server, error) {
	output, err := os.Create(filepath.Join(dir, "output.log"))
	if err != nil {
		return nil, err
	}
	defer func() { _ = output.Close() }()
	s := &server{process: exec.Command(command[0], command[1:]...)}
	s.process.Stdout, s.process.Stderr, s.process.Env = output, output, append(os.Environ(), "NODE_ENV=production")
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: time.Second}
	began := time.Now()
	if err := s.process.Start(); err != nil {
		return nil, err
	}
	for ; time.Since(began) < 30*time.Second; time.Sleep(time.Millisecond) {
		response, err := client.Get(probe)
		if err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK {
			s.tookToAnswer = time.Since(began)
			return s, nil
		}
	}
	s.stop()
	said, _ := os.ReadFile(output.Name()) // only to explain the failure
	return nil, fmt.Errorf("%s never answered at %s: %s", command[0], probe, said)
}

func (s *server) stop() {
	_ = s.process.Process.Signal(os.Interrupt) // it may have ended already
	_ = s.process.Wait()                       // Node's exit status is the signal
}

// mebibytes reads a field of Linux's account of the process: VmRSS is what is resident now, VmHWM the most so far.
func (s *server) mebibytes(field string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.process.Process.Pid))
	if err != nil {
		return 0, fmt.Errorf("memory is measured on Linux only: %w", err)
	}
	_, rest, _ := strings.Cut(string(status), field+":")
	number, _, _ := strings.Cut(rest, "kB")
	kibibytes, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	return kibibytes / 1024, err
}

// freePorts returns ports that were free a moment ago. A start can be timed only on a port that is known beforehand.
func freePorts(count int) ([]int, error) {
	var ports []int
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer func() { _ = listener.Close() }()
		address, _ := listener.Addr().(*net.TCPAddr)
		ports = append(ports, address.Port)
	}
	return ports, nil
}
