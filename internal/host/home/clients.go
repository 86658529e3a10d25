package home

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast/internal/core/wire"
	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	maxClients, maxClientTopics = 4096, 1024
	maxClientsBytes             = 16 << 20
	defaultQuotaPercent         = 25
)

var (
	clientsFormat = textfile.Format{Kind: "clients", Version: 1}
	clientName    = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,62}$`)
)

// Right is a kind of call that a client may make.
type Right string

// The rights.
const (
	Read       Right = "read"
	Send       Right = "send"
	Pay        Right = "pay"
	Monitor    Right = "monitor"
	Administer Right = "administer"
)

// AllRights lists each right once.
func AllRights() []Right { return []Right{Read, Send, Pay, Monitor, Administer} }

// Client is an entry of the clients file.
type Client struct {
	Name   string  `toml:"name"`
	Token  string  `toml:"token"`
	Rights []Right `toml:"rights"`
	// Topics are those that it may send. A star at the end stands for any text.
	Topics []string `toml:"topics,omitempty"`
	// QuotaPercent is its share of each of the API's limits. LoadClients sets it.
	QuotaPercent *int64 `toml:"quota_percent,omitempty"`
}

// LoadClients reads the file that api.clients_file names. Its errors quote no token.
func (a APISettings) LoadClients() ([]Client, error) {
	text, err := textfile.ReadSecret(a.ClientsFile, maxClientsBytes, a.SecretAudience())
	if err != nil {
		return nil, ExplainExposed(err)
	}
	clients, err := parseClients(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", a.ClientsFile, err)
	}
	return clients, nil
}

func parseClients(text string) ([]Client, error) {
	var file struct {
		textfile.Heading
		Clients []Client `toml:"client,omitempty"`
	}
	if err := clientsFormat.Decode(text, &file); err != nil {
		return nil, err
	}
	if len(file.Clients) > maxClients {
		return nil, fmt.Errorf("it lists %d clients, and the limit is %d", len(file.Clients), maxClients)
	}
	named, holders := make(map[string]bool), make(map[string]string)
	for i := range file.Clients {
		c := &file.Clients[i]
		c.normalize()
		err := c.validate()
		if holder, taken := holders[c.Token]; taken {
			err = fmt.Errorf("its token is also that of %s; give each client its own", holder)
		} else if named[c.Name] {
			err = fmt.Errorf("the name %s is taken; give each client its own", textfile.Quote(c.Name))
		}
		if err != nil {
			return nil, fmt.Errorf("entry %d of [[client]]: %w", i+1, err)
		}
		named[c.Name], holders[c.Token] = true, c.Name
	}
	return file.Clients, nil
}

func (c *Client) normalize() {
	c.Name, c.Token = strings.ToLower(strings.TrimSpace(c.Name)), strings.TrimSpace(c.Token)
	for i, right := range c.Rights {
		c.Rights[i] = Right(strings.ToLower(strings.TrimSpace(string(right))))
	}
	slices.Sort(c.Rights)
	if c.QuotaPercent == nil {
		c.QuotaPercent = new(int64(defaultQuotaPercent))
	}
}

func (c *Client) validate() error {
	for _, right := range c.Rights {
		if !slices.Contains(AllRights(), right) {
			return fmt.Errorf("there is no right %s; choose from %q", textfile.Quote(string(right)), AllRights())
		}
	}
	for _, topic := range c.Topics {
		if stem := strings.TrimSuffix(topic, "*"); !wire.ValidTopic(stem) || strings.Contains(stem, "*") {
			return fmt.Errorf("the topic %s matches nothing; write up to %d bytes, with a * at the end or none", textfile.Quote(topic), wire.MaxTopicBytes)
		}
	}
	switch sends := slices.Contains(c.Rights, Send); {
	case !clientName.MatchString(c.Name):
		return errors.New("its name must be 1 to 63 letters, digits, dots, dashes and underscores, and start with a letter or a digit")
	case sends && len(c.Topics) == 0:
		return errors.New(`it may send, but has no topics; list them, or write topics = ["*"] for all`)
	case !sends && len(c.Topics) > 0:
		return errors.New(`it has topics, which limit only sending; add the right "send", or remove them`)
	case len(c.Topics) > maxClientTopics:
		return fmt.Errorf("it has %d topics, and the limit is %d; end one with * to match many", len(c.Topics), maxClientTopics)
	case *c.QuotaPercent < 1 || *c.QuotaPercent > 100:
		return fmt.Errorf("quota_percent is %d; give 1 to 100", *c.QuotaPercent)
	}
	return textfile.CheckToken(c.Token)
}
