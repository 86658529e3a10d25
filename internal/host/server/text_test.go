package server

import (
	"net/http"
	"os"
	"testing"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/remote"
)

func TestJSONTakesUsualCharsetsAndEscapesControls(t *testing.T) {
	f := serve(t, loneNode(t))
	for _, charset := range []string{"; charset=utf8", ";charset=UTF8", `; charset="UTF-8"`, "; charset=US-ASCII"} {
		status, body := f.plain(http.MethodPost, api.NodeServiceBroadcastProcedure, `{"topic":"\u007f\u009b\u202e"}`, "Content-Type", "application/json"+charset)
		wantAnswer(t, status, body, http.StatusOK, "seq")
	}
	f.wantPost(api.NodeServiceGetProcedure, `{"source":"m0","seq":1}`, http.StatusOK, `\u007f\u009b\u202e`)
	f.wantPost(api.NodeServiceStatusProcedure, "\xff\xfe{\x00}\x00\r\x00\n\x00", http.StatusOK, `"risk":0`)
	f.wantGet("/watch?no_follow", http.StatusOK, `\u007f\u009b\u202e`)
	f.wantPost(api.NodeServiceGetProcedure, `{"source":"\u202e","seq":1}`, http.StatusNotFound, `\u202e`)
	f.wantPost(api.NodeServiceGetProcedure, "{\"\u009b\":1}", http.StatusBadRequest, `\u009b`)
}

func TestMountedSecretsAreTaken(t *testing.T) {
	files := writeSecrets(t, t.TempDir())
	if os.Chmod(files.TLSKey, 0o440) != nil || os.Chmod(files.TokenFile, 0o440) != nil {
		t.Fatal("cannot change the modes")
	}
	f := serve(t, loneNode(t), func(c *Config) { c.Access = must(LoadAccess(files)) })
	must(f.dial(remote.Credentials{CAFile: files.TLSCert, Token: tokenIn(files.TokenFile)}).Status(f.ctx, &api.StatusRequest{}))
}
