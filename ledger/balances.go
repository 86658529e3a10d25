package ledger

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

const (
	// maxBalancesBytes holds the most accounts, in UTF-16, with a column of notes.
	maxBalancesBytes = 512 << 20
	maxTitleLines    = 1000
)

// ReadBalances reads a CSV file with the columns "address" and "amount", and
// returns its [Genesis]. It takes the file as spreadsheets save it, and its errors
// name the line.
func ReadBalances(path string, members []string) (genesis []byte, err error) {
	raw, err := textfile.ReadBytes(path, maxBalancesBytes)
	if err != nil {
		return nil, err
	}
	text, err := textfile.DecodeSpreadsheet(raw)
	if err == nil {
		genesis, err = parseBalances(text, members)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return genesis, nil
}

func parseBalances(text string, members []string) ([]byte, error) {
	table, rest, err := findTable(text)
	if err != nil {
		return nil, err
	}
	sheet := sheet{table: table, homes: newHomes(members), balances: map[Address]uint64{}, lines: map[Address]int{}}
	reader := newRowReader(rest, table.separator)
	for {
		start := reader.InputOffset()
		row, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		line, _ := reader.FieldPos(0)
		if err := sheet.add(row, rest[start:reader.InputOffset()], table.line+line); err != nil {
			return nil, fmt.Errorf("line %d: %w", table.line+line, err)
		}
	}
	for _, u := range sheet.unclear {
		if err := sheet.credit(u.address, sheet.marks.clarify(u.amount)); err != nil {
			return nil, fmt.Errorf("line %d: %w", sheet.lines[u.address], err)
		}
	}
	return Genesis(sheet.balances, members)
}

func newRowReader(text string, separator rune) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.FieldsPerRecord, reader.ReuseRecord = separator, -1, true
	reader.LazyQuotes, reader.TrimLeadingSpace = true, separator != '\t'
	return reader
}

// table is what the header row says.
type table struct {
	line            int
	separator       rune
	columns         []string
	address, amount int
}

var looksLikeAddress = regexp.MustCompile(`:[A-Za-z0-9]{50,}`)

// findTable skips any title, and returns the text after the header row.
func findTable(text string) (table, string, error) {
	const remedy = "put the row address,amount above the accounts"
	for number := 1; number <= maxTitleLines && text != ""; number++ {
		line, rest, _ := strings.Cut(text, "\n")
		if looksLikeAddress.MatchString(line) {
			return table{}, "", fmt.Errorf("line %d: an account comes before any row that names the columns; %s", number, remedy)
		}
		for _, separator := range ",;\t|" {
			if t, found := readHeader(line, separator); found {
				t.line = number
				return t, rest, t.checkColumns()
			}
		}
		text = rest
	}
	return table{}, "", errors.New("no row names the columns address and amount; " + remedy)
}

func readHeader(line string, separator rune) (table, bool) {
	columns, _ := newRowReader(strings.ToLower(strings.TrimRight(line, " ")), separator).Read()
	trimCells(columns)
	t := table{separator: separator, columns: columns, address: slices.Index(columns, "address"), amount: slices.Index(columns, "amount")}
	return t, t.address >= 0 && t.amount >= 0
}

func (t table) checkColumns() error {
	for _, first := range []int{t.address, t.amount} {
		if slices.Contains(t.columns[first+1:], t.columns[first]) {
			return fmt.Errorf("line %d: two columns are named %s; rename one", t.line, t.columns[first])
		}
	}
	return nil
}

// The two parts of an amount with a comma, such as 250,000.
var (
	leadingGroup = regexp.MustCompile(`^\+?[1-9]\d{0,2}$`)
	laterGroup   = regexp.MustCompile(`^(?:\d{3}(?:\.\d+)?$|000)`)
)

// checkShape refuses a row in which a separator may have cut an amount in two. raw
// is the row as it was written, with its quotes.
func (t table) checkShape(row []string, raw string) error {
	for i, cell := range row {
		unnamed := i >= len(t.columns) || (t.columns[i] == "" && i > t.amount)
		shifted := i == t.amount+1 && len(row) > len(t.columns)
		if cell != "" && (unnamed || (shifted && !notDigits.MatchString(cell))) {
			return fmt.Errorf("the cell %s has no column of its own; if it is part of the amount, write that in digits alone, and otherwise name its column", textfile.Quote(cell))
		}
	}
	if t.separator != ',' || len(row) == t.amount+1 {
		return nil
	}
	amount, next := row[t.amount], row[t.amount+1]
	if leadingGroup.MatchString(amount) && laterGroup.MatchString(next) && strings.Contains(strings.ReplaceAll(raw, " ", ""), amount+","+next[:3]) {
		return fmt.Errorf("%s is ambiguous: it may be one amount, or %s and a cell of the column %s; write an amount in digits alone, and if these are two cells, put the amount in quotes or in the last column",
			textfile.Quote(amount+","+next), amount, textfile.Quote(t.columns[min(t.amount+1, len(t.columns)-1)]))
	}
	return nil
}

// sheet gathers the rows.
type sheet struct {
	table
	homes    *homes
	balances map[Address]uint64
	lines    map[Address]int
	supply   uint64
	// unclear amounts, such as 1,500, wait for what the others show of the marks.
	unclear []unclearRow
	marks   marks
}

type unclearRow struct {
	address Address
	amount  string
}

func (s *sheet) add(row []string, raw string, line int) error {
	if empty := trimCells(row); empty {
		return nil
	}
	if slices.ContainsFunc(row, swallowsRows) {
		return errors.New("a quoted cell runs on over other accounts; close the quote, or remove it")
	}
	if len(row) <= max(s.address, s.amount) {
		return fmt.Errorf("the row lacks a cell; give an address and an amount, with %q between them as in line %d", s.separator, s.line)
	}
	address, err := ParseAddress(row[s.address])
	if err != nil {
		return err
	}
	if _, err := s.homes.locate(address); err != nil {
		return err
	}
	if first, repeated := s.lines[address]; repeated {
		return fmt.Errorf("its address is also on line %d; keep one row, with the whole amount", first)
	}
	if len(s.lines) == maxOpeningAccounts {
		return errManyAccounts
	}
	s.lines[address] = line
	if amount := row[s.amount]; ambiguous.MatchString(amount) {
		s.unclear = append(s.unclear, unclearRow{address, strings.Clone(amount)})
	} else if err := s.credit(address, amount); err != nil {
		return err
	}
	return s.checkShape(row, raw)
}

func (s *sheet) credit(address Address, cell string) error {
	amount, err := parseCell(cell)
	if err != nil {
		return err
	}
	if !addTo(&s.supply, amount) {
		return errSupply
	}
	s.balances[address] = amount
	s.marks.learn(cell)
	return nil
}

func swallowsRows(cell string) bool {
	_, later, found := strings.Cut(cell, "\n")
	return found && looksLikeAddress.MatchString(later)
}

// trimCells also drops what pasted text brings along: marks that show as nothing,
// and quotes that the reader took for part of the cell.
func trimCells(row []string) (empty bool) {
	empty = true
	for i, cell := range row {
		row[i] = strings.TrimSpace(strings.Trim(strings.TrimSpace(cell), "\u200b\ufeff\""))
		empty = empty && row[i] == ""
	}
	return empty
}
