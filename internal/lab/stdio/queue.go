package stdio

import (
	"context"
	"sync"
)

// queue holds messages for one reader, so that a slow one delays no other.
type queue struct {
	filled chan struct{}

	mu       sync.Mutex
	messages []message
	size     int
}

func newQueue() *queue { return &queue{filled: make(chan struct{}, 1)} }

func (m message) size() int {
	const overhead = 256
	return overhead + len(m.ID) + len(m.Method) + len(m.Params) + len(m.Result) + len(m.Error)
}

// offer adds a message, unless most bytes are waiting already.
func (q *queue) offer(m message, most int) bool {
	q.mu.Lock()
	full := q.size >= most
	q.mu.Unlock()
	if !full {
		q.put(m)
	}
	return !full
}

// put is for the one message that must not be lost: a request's response.
func (q *queue) put(m message) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.messages, q.size = append(q.messages, m), q.size+m.size()
	select {
	case q.filled <- struct{}{}:
	default:
	}
}

// take waits for the next message. What came before ctx ended is still returned.
func (q *queue) take(ctx context.Context) (message, error) {
	for {
		ended := context.Cause(ctx)
		q.mu.Lock()
		if len(q.messages) > 0 {
			m := q.messages[0]
			q.messages[0], q.messages, q.size = message{}, q.messages[1:], q.size-m.size()
			q.mu.Unlock()
			return m, nil
		}
		q.mu.Unlock()
		if ended != nil {
			return message{}, ended
		}
		select {
		case <-q.filled:
		case <-ctx.Done():
		}
	}
}
