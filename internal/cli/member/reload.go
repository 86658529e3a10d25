package member

import (
	"context"
	"log/slog"
	"os"

	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/server"
)

// reloader applies the settings that need no restart.
type reloader struct {
	// member is as it was at the start.
	member *home.Home
	api    *server.Server
	level  *slog.LevelVar
	logger *slog.Logger
}

// follow runs apart from the command, so a file that hangs cannot hold up a stop.
func (r reloader) follow(ctx context.Context, hangups <-chan os.Signal) {
	for {
		select {
		case <-hangups:
			if err := r.reload(); err != nil {
				r.logger.Error("keeping the earlier settings, all of them", "error", err)
			}
		case <-ctx.Done():
			return
		}
	}
}

func (r reloader) reload() error {
	settings, err := r.api.ReloadFrom(r.member.Dir)
	if err != nil {
		return err
	}
	// The news goes out at the more talkative of the two levels.
	r.level.Set(min(r.level.Level(), settings.LogLevel))
	defer r.level.Set(settings.LogLevel)
	r.logger.Info("reloaded the settings", "log_level", settings.LogLevel)
	if was := r.member.Settings; settings.Listen != was.Listen || settings.API.Listen != was.API.Listen || settings.LogFormat != was.LogFormat || settings.Coding != was.Coding || settings.KeepAll != was.KeepAll {
		r.logger.Warn("a change of listen, api.listen, log_format, coding or keep_all waits for a restart")
	}
	return nil
}
