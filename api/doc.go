// Package api is the client protocol of a running member: the .proto files, and
// the Go messages, clients and handlers that are generated from them. One port
// speaks gRPC, gRPC-Web and Connect, which is plain JSON over HTTP.
package api

//go:generate ../tools/generate/generate.sh
