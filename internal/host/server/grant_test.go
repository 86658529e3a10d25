package server

import (
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/witnesscast/witnesscast/api"
	"github.com/witnesscast/witnesscast/internal/host/home"
	"github.com/witnesscast/witnesscast/internal/host/remote"
)

func tokenOf(name string) string { return name + "-" + testToken }

// entry is a client with the rest of its keys.
func entry(name, keys string) string {
	return fmt.Sprintf("[[client]]\nname = %q\ntoken = %q\n%s\n", name, tokenOf(name), keys)
}

const everyTopic = "rights = ['read', 'send']\ntopics = ['*']\n"

// accessFor admits some clients, and the member's own token as the client "owner".
func accessFor(t *testing.T, entries ...string) Access {
	dir := t.TempDir()
	return must(LoadAccess(home.APISettings{
		TokenFile:   writePrivate(t, filepath.Join(dir, "api.token"), tokenOf("owner")),
		ClientsFile: writePrivate(t, filepath.Join(dir, "clients.toml"), "version = 1\n"+strings.Join(entries, "")),
		Pprof:       true,
	}))
}

// as is the fixture through another connection, with a client's token.
func (f *fixture) as(name string) *fixture {
	other := *f
	other.Client = f.dial(remote.Credentials{Token: tokenOf(name)})
	return &other
}

func (f *fixture) watch(ctx context.Context) (*connect.ServerStreamForClient[api.WatchResponse], error) {
	stream := must(f.Watch(ctx, &api.WatchRequest{}))
	stream.Receive()
	return stream, stream.Err()
}

func TestEachRightOpensItsCallsAndNoOthers(t *testing.T) {
	clients := []string{entry("none", "rights = []"), entry("send", "rights = ['send']\ntopics = ['*']")}
	for _, right := range []string{"read", "pay", "monitor", "administer"} {
		clients = append(clients, entry(right, "rights = ['"+right+"']"))
	}
	f := serve(t, loneNode(t), func(c *Config) {
		c.Access, c.Services, c.Profiles = accessFor(t, clients...), []Service{LedgerService(nil)}, http.NotFoundHandler()
	})
	const everyone = "none read send pay monitor administer"
	allowed := map[string]string{
		api.NodeServiceStatusProcedure: everyone, reflectionPrefix + "v1.ServerReflection/ServerReflectionInfo": everyone,
		api.NodeServiceBroadcastProcedure: "send", api.NodeServiceBroadcastStreamProcedure: "send",
		api.NodeServiceWatchProcedure: "read", api.NodeServiceGetProcedure: "read", api.NodeServiceEvidenceProcedure: "read",
		api.LedgerServiceSubmitProcedure: "pay", api.LedgerServiceHistoryProcedure: "read",
		api.LedgerServiceAccountProcedure: "read pay", api.LedgerServiceLookupProcedure: "read pay", api.LedgerServiceStateProcedure: "read pay",
		api.ReceiptServiceMessageProcedure: "read", api.ReceiptServiceConfirmProcedure: "read", api.ReceiptServicePaymentProcedure: "read pay",
		api.ChangeServiceBaseProcedure: "administer", api.ChangeServiceApplyProcedure: "administer",
		"/witnesscast.v1.NodeService/NotYetWritten": "administer",
		"/watch?no_follow":                          "read", "/%77atch?no_follow": "read", metricsPath: "monitor administer", profilesPrefix + "heap": "administer",
	}
	for path, names := range allowed {
		for name := range strings.FieldsSeq(everyone + " owner") {
			method, body := http.MethodGet, ""
			if strings.Contains(path, ".v1.") {
				method = http.MethodPost
			}
			status, answer := f.plain(method, path, body, "Authorization", "Bearer "+tokenOf(name), "Content-Type", "application/proto")
			if want := name == "owner" || slices.Contains(strings.Fields(names), name); want == (status == http.StatusForbidden) || status == http.StatusUnauthorized {
				t.Errorf("%s for %s: got %d %.200s", path, name, status, answer)
			}
		}
	}
	protoregistry.GlobalFiles.RangeFilesByPackage("witnesscast.v1", func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			service := file.Services().Get(i)
			for j := range service.Methods().Len() {
				if path := fmt.Sprintf("/%s/%s", service.FullName(), service.Methods().Get(j).Name()); allowed[path] == "" {
					t.Errorf("decide who may call %s, in rightsFor and here", path)
				}
			}
		}
		return true
	})
}

func TestClientSendsOnlyItsTopics(t *testing.T) {
	f := serve(t, loneNode(t), func(c *Config) {
		c.Access = accessFor(t, entry("shop", "rights = ['send']\ntopics = ['orders', 'shop.*']"))
	}).as("shop")
	for _, topic := range []string{"", "order", "orders2", "Orders", "shop", "*", "my.shop.x"} {
		_, err := f.Broadcast(f.ctx, &api.BroadcastRequest{Topic: topic})
		wantCode(t, err, connect.CodePermissionDenied, "shop may not send")
	}
	seqs, err := f.sendAll(listed(&api.BroadcastRequest{Topic: "orders"}, &api.BroadcastRequest{Topic: "shop.x"}, &api.BroadcastRequest{Topic: "pay"}, &api.BroadcastRequest{Topic: "orders"}), 0)
	if wantCode(t, err, connect.CodePermissionDenied, `"pay"`); len(seqs) != 2 || f.node.Cursor() != 2 {
		t.Errorf("acknowledged %v, and the log ends at %d", seqs, f.node.Cursor())
	}
}

func TestClientsHaveRetryKeysOfTheirOwn(t *testing.T) {
	f := serve(t, loneNode(t), func(c *Config) { c.Access = accessFor(t, entry("a", everyTopic), entry("b", everyTopic)) })
	longest := strings.Repeat("k", 1024)
	var seqs []uint64
	for _, name := range []string{"a", "b", "owner", "a", "b", "owner"} {
		seqs = append(seqs, must(f.as(name).Broadcast(f.ctx, &api.BroadcastRequest{Key: longest})).Seq)
	}
	_, err := f.as("a").Broadcast(f.ctx, &api.BroadcastRequest{Key: longest + "k"})
	if wantCode(t, err, connect.CodeInvalidArgument, "1025 bytes"); !slices.Equal(seqs, []uint64{1, 2, 3, 1, 2, 3}) {
		t.Errorf("got %v", seqs)
	}
	if got := (&grant{name: "a"}).scopeKey("abc"); got != "\x00client\x00a\x00ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad" {
		t.Errorf("stored keys would be forgotten: got %q", got)
	}
}

func TestQuotaLeavesRoomForOthersAndOutlastsAReload(t *testing.T) {
	for resource, shrink := range map[string]func(*limits){
		"watchers":    func(l *limits) { l.watchers = 8 },
		"connections": func(l *limits) { l.connections = 8 },
	} {
		clients := []string{entry("greedy", everyTopic), entry("modest", everyTopic)}
		f := serve(t, loneNode(t), func(c *Config) { c.Access = accessFor(t, clients...); shrink(&c.limits) })
		ctx, leave := context.WithCancel(f.ctx)
		must(f.as("greedy").watch(ctx))
		must(f.as("greedy").watch(ctx))
		if err := f.server.Reload(accessFor(t, clients...)); err != nil {
			t.Fatal(err)
		}
		_, err := f.as("greedy").watch(ctx)
		wantCode(t, err, connect.CodeResourceExhausted, "greedy is at its quota of 2 "+resource)
		must(f.as("modest").watch(ctx))
		leave()
		f.eventually("they have left", func() bool { return f.server.admission.watchers.used.Load() == 0 })
		must(f.as("greedy").watch(f.ctx))
	}
}

func TestQuotaOfBytesHoldsOneLargeRequest(t *testing.T) {
	bytes, g := &pool{limit: 1000, least: 300}, newGrant("shop", nil, nil, 10)
	if g.take(bytes, 300) != nil || g.take(bytes, 1) == nil {
		t.Errorf("it holds %d", g.held.amounts[bytes])
	}
}

func TestReloadEndsOnlyTheCallsThatLostTheirGrant(t *testing.T) {
	f := serve(t, loneNode(t))
	reload := func(entries ...string) {
		t.Helper()
		if err := f.server.Reload(accessFor(t, entries...)); err != nil {
			t.Fatal(err)
		}
	}
	wantEnded := func(stream *connect.ServerStreamForClient[api.WatchResponse]) {
		t.Helper()
		for stream.Receive() {
		}
		wantCode(t, stream.Err(), connect.CodeUnavailable, "rights have changed")
	}
	anonymous := must(f.watch(f.ctx))
	reload(entry("kept", everyTopic), entry("removed", everyTopic), entry("demoted", everyTopic), entry("rotated", everyTopic))
	wantEnded(anonymous)
	streams := make(map[string]*connect.ServerStreamForClient[api.WatchResponse])
	for _, name := range []string{"kept", "removed", "demoted", "rotated"} {
		streams[name] = must(f.as(name).watch(f.ctx))
	}
	reload(entry("kept", everyTopic+"quota_percent = 50"), entry("demoted", "rights = ['pay']"), strings.Replace(entry("rotated", everyTopic), testToken, testToken+"2", 1))
	for name, code := range map[string]connect.Code{"removed": connect.CodeUnauthenticated, "rotated": connect.CodeUnauthenticated, "demoted": connect.CodePermissionDenied} {
		wantEnded(streams[name])
		_, err := f.as(name).watch(f.ctx)
		wantCode(t, err, code, "")
	}
	must(f.as("kept").Broadcast(f.ctx, &api.BroadcastRequest{}))
	if kept := streams["kept"]; !kept.Receive() {
		t.Errorf("a client that kept its grant was cut off: %v", kept.Err())
	}

	for phrase, access := range map[string]Access{"no token": {}, "TLS": must(LoadAccess(writeSecrets(t, t.TempDir())))} {
		if err := f.server.Reload(access); err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want %q", err, phrase)
		}
	}
	f.wantGet(metricsPath, http.StatusUnauthorized)
	reload()
	wantEnded(streams["kept"])
}
