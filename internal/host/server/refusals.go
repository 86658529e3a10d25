package server

import (
	"fmt"
	"log/slog"
	"sync"
	"time"
)

// refusalInterval keeps strangers from filling the log.
const refusalInterval = 10 * time.Second

// refusalLog tells of requests that lacked access, or were over their quota. It never shows a token, as a
// wrong one may be right elsewhere.
type refusalLog struct {
	logger *slog.Logger

	mutex    sync.Mutex
	loggedAt time.Time
	unlogged int
}

func (l *refusalLog) note(now time.Time, from, path string, reason error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if now.Sub(l.loggedAt) < refusalInterval {
		l.unlogged++
		return
	}
	l.logger.Warn("refused a client", "from", from, "path", fmt.Sprintf("%.80s", path), "reason", reason.Error(), "others_since_last_line", l.unlogged)
	l.loggedAt, l.unlogged = now, 0
}
