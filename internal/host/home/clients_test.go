package home

import (
	"slices"
	"strings"
	"testing"
)

const shopEntry = `
[[client]]
name = "shop"
token = "0123456789abcdef"
rights = ["read", "send"]
topics = ["orders", "shop.*"]
`

func TestClientsAsPeopleWriteThem(t *testing.T) {
	loose := strings.NewReplacer(`"shop"`, `"Shop "`, `["read", "send"]`, `["Send", " READ"]`, "token =", "Token =", `f"`, `f "`).Replace(shopEntry)
	clients := must(parseClients("version = 1\n" + loose))
	if c := clients[0]; c.Name != "shop" || c.Token != "0123456789abcdef" || !slices.Equal(c.Rights, []Right{Read, Send}) || *c.QuotaPercent != 25 {
		t.Errorf("got %+v", c)
	}
}

func TestMistakesInClientsAreNamedWithoutTheToken(t *testing.T) {
	edit := func(old, replacement string) string { return strings.Replace(shopEntry, old, replacement, 1) }
	for phrase, text := range map[string]string{
		`no right "write"`:       edit(`"read"`, `"write"`),
		"has no topics":          edit("topics", "# topics"),
		`add the right "send"`:   edit(`, "send"`, ""),
		"a * at the end":         edit("shop.*", "*.shop"),
		"openssl rand":           edit("abcdef", ""),
		"its name must be":       edit("shop", "my shop"),
		`"rights" is missing`:    edit("rights", "# rights"),
		"unknown key":            edit("topics", "topic"),
		"line 5":                 edit(`"0123456789abcdef"`, "0123456789abcdef"),
		"give 1 to 100":          shopEntry + "quota_percent = 0",
		"a whole number":         shopEntry + `quota_percent = "25%"`,
		"also that of shop":      shopEntry + edit("shop", "till"),
		"entry 2 of [[client]]:": shopEntry + edit("abcdef", "ABCDEF"),
	} {
		if _, err := parseClients("version = 1\n" + text); err == nil || !strings.Contains(err.Error(), phrase) || strings.Contains(err.Error(), "0123456789") {
			t.Errorf("got %v, want %q", err, phrase)
		}
	}
}
