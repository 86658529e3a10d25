package serve_test

import (
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/witnesscast/witnesscast"
	"github.com/witnesscast/witnesscast/serve"
	"github.com/witnesscast/witnesscast/wcasttest"
)

const broadcast = "/witnesscast.v1.NodeService/Broadcast"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func loopback(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	return listener
}

func start(t *testing.T, node *witnesscast.Node, listener net.Listener) *serve.Server {
	api, err := serve.Start(node, serve.Config{Listener: listener})
	must(t, err)
	t.Cleanup(func() { _ = api.Close() })
	return api
}

// call posts a body, or gets the path if there is none.
func call(t *testing.T, api *serve.Server, path, body, token string) (status int, answer string) {
	t.Helper()
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+api.Addr().String()+path, strings.NewReader(body))
	must(t, err)
	request.Close = true
	request.Header.Set("Content-Type", "application/json")
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	must(t, err)
	return response.StatusCode, string(data)
}

func TestEmbeddedNodesServeCallsAndTheirOwnMetrics(t *testing.T) {
	cluster := wcasttest.New(t, wcasttest.Options{})
	first, second := start(t, cluster.Node(0), loopback(t)), start(t, cluster.Node(1), loopback(t))
	if status, answer := call(t, first, broadcast, `{"data": "aGk="}`, ""); status != http.StatusOK {
		t.Fatalf("Broadcast: %d %s", status, answer)
	}
	if d, err := cluster.Node(0).Get(witnesscast.ID{Source: "m0", Seq: 1}); err != nil || string(d.Data) != "hi" {
		t.Errorf("the node has %q, %v", d.Data, err)
	}
	for member, api := range map[string]*serve.Server{"m0": first, "m1": second} {
		if _, page := call(t, api, "/metrics", "", ""); !strings.Contains(page, `member="`+member+`"`) {
			t.Errorf("the metrics do not name %s", member)
		}
	}
	must(t, first.Close())
	must(t, first.Close())
	if _, err := cluster.Node(0).Broadcast(t.Context(), witnesscast.Message{}); err != nil {
		t.Errorf("the node has not outlived its server: %v", err)
	}
}

func TestReloadTakesNewTokensAndNeverOpensUp(t *testing.T) {
	cluster := wcasttest.New(t, wcasttest.Options{Members: 1})
	api, token := start(t, cluster.Node(0), loopback(t)), strings.Repeat("secret", 6)
	settings := filepath.Join(cluster.Dir(0), "node.toml")
	open, err := os.ReadFile(settings)
	must(t, err)
	must(t, os.WriteFile(filepath.Join(cluster.Dir(0), "api.token"), []byte(token), 0o600))
	must(t, os.WriteFile(settings, []byte(strings.Replace(string(open), "# token_file", "token_file", 1)), 0o600))
	must(t, api.Reload())
	must(t, os.WriteFile(settings, open, 0o600))
	if api.Reload() == nil {
		t.Error("a reload dropped the last token")
	}
	for shown, want := range map[string]int{"": http.StatusUnauthorized, token: http.StatusOK} {
		if status, answer := call(t, api, broadcast, "{}", shown); status != want {
			t.Errorf("with the token %q: %d %s", shown, status, answer)
		}
	}
}

// public is a loopback listener that claims to be reachable from elsewhere.
type public struct{ net.Listener }

func (public) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero, Port: 7001} }

func TestListenersThatAreUnguardedOrBrokenAreReported(t *testing.T) {
	node, listener := wcasttest.New(t, wcasttest.Options{Members: 1}).Node(0), loopback(t)
	if _, err := serve.Start(node, serve.Config{Listener: public{listener}}); err == nil || !strings.Contains(err.Error(), "token") {
		t.Errorf("an open API beyond loopback: %v", err)
	}
	if listener.Close() == nil {
		t.Error("the refused listener was left open")
	}
	api := start(t, node, listener)
	<-api.Done()
	if api.Close() == nil {
		t.Error("a broken listener gave no error")
	}
}
