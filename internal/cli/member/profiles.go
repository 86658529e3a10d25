package member

import (
	"net/http"
	"net/http/pprof"
)

// profiles is here and not in package server, because importing pprof publishes it
// on http.DefaultServeMux, which a program that embeds a member may be serving.
func profiles() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	return mux
}
