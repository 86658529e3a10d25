package ledger

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/witnesscast/witnesscast/internal/host/textfile"
)

// ParseAmount reads the amount of a transfer: decimal digits alone, above zero.
func ParseAmount(text string) (uint64, error) {
	amount, err := parseDigits(text)
	if err == nil && amount == 0 {
		return 0, errors.New("the amount is zero; pay at least 1")
	}
	return amount, err
}

func parseDigits(text string) (uint64, error) {
	amount, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	switch quoted := textfile.Quote; {
	case err == nil:
		return amount, nil
	case errors.Is(err, strconv.ErrRange):
		return 0, fmt.Errorf("the amount %s is too large; the limit is %d", quoted(text), uint64(math.MaxUint64))
	case text == "":
		return 0, errors.New("the amount is missing; write a whole number, such as 1500")
	case negative.MatchString(text):
		return 0, fmt.Errorf("the amount %s is negative; write a whole number above zero", quoted(text))
	case ambiguous.MatchString(text):
		return 0, fmt.Errorf("the amount %s is ambiguous, as its mark may set off thousands or decimals; write digits alone, such as 1500", quoted(text))
	case scientific.MatchString(text):
		return 0, fmt.Errorf("the amount %s is in scientific notation, which may have lost digits; write them all out", quoted(text))
	default:
		return 0, fmt.Errorf("the amount %s is not a whole number; write it in the smallest unit, in digits alone, such as 1500", quoted(text))
	}
}

var (
	negative   = regexp.MustCompile(`^[-−]\s*\d|^\(\d.*\)$|\d-$`)
	ambiguous  = regexp.MustCompile(`^\d{1,3}[.,]\d{3}$`)
	scientific = regexp.MustCompile(`^[\d.,]+[eE][-+]?\d+$`)

	// wholeNumbers are the ways in which a spreadsheet shows a whole number that
	// can mean nothing else. The first group holds its digits.
	wholeNumbers = []*regexp.Regexp{
		regexp.MustCompile(`^\+?(\d+)(?:[.,]00?)?$`),
		regexp.MustCompile(`^([1-9]\d{0,2}(?:[ '’\x{a0}\x{2009}\x{202f}]\d{3})+)(?:[.,]00?)?$`),
		regexp.MustCompile(`^([1-9]\d{0,2}(?:,\d{3}){2,})$`),
		regexp.MustCompile(`^([1-9]\d{0,2}(?:\.\d{3}){2,})$`),
		regexp.MustCompile(`^([1-9]\d{0,2}(?:,\d{3})+)\.00?$`),
		regexp.MustCompile(`^([1-9]\d{0,2}(?:\.\d{3})+),00?$`),
	}
	// allDigitsShown has lost nothing, if its exponent is its number of decimals.
	allDigitsShown = regexp.MustCompile(`^(\d)[.,](\d+)[eE]\+?0*(\d+)$`)
	notDigits      = regexp.MustCompile(`\D`)
)

// parseCell reads an opening balance, which may be zero.
func parseCell(text string) (uint64, error) {
	amount, err := parseDigits(text)
	if err == nil {
		return amount, nil
	}
	if match := allDigitsShown.FindStringSubmatch(text); match != nil && match[3] == strconv.Itoa(len(match[2])) {
		return parseDigits(match[1] + match[2])
	}
	for _, form := range wholeNumbers {
		if match := form.FindStringSubmatch(text); match != nil {
			return parseDigits(notDigits.ReplaceAllString(match[1], ""))
		}
	}
	return 0, err
}

// marks is what a file's amounts show of its comma and its point.
type marks struct{ thousands, decimals string }

// learn takes an amount that parseCell has read.
func (m *marks) learn(cell string) {
	for _, mark := range []string{",", "."} {
		at := strings.LastIndex(cell, mark)
		if at < 0 {
			continue
		}
		use := &m.decimals
		if strings.Count(cell, mark) > 1 || strings.ContainsAny(cell[at+1:], ",.") {
			use = &m.thousands
		}
		if !strings.Contains(*use, mark) {
			*use += mark
		}
	}
}

// clarify drops the mark of an ambiguous amount, if the file uses it for thousands alone.
func (m *marks) clarify(cell string) string {
	if mark := cell[len(cell)-4:][:1]; m.thousands == mark && !strings.Contains(m.decimals, mark) && cell[0] != '0' {
		return strings.Replace(cell, mark, "", 1)
	}
	return cell
}
