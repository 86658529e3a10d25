package ledger

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

var sheetOf = strings.NewReplacer("ALICE", alice.String(), "BOB", bob.String(), "CAROL", carol.String(),
	"SHOUTED", strings.ToUpper(alice.String()), "TYPO", "m1"+alice.String()[2:], "STRANGER", Address{"m9", bob.key}.String(), "BURN", Address{home: "m0"}.String()).Replace

func readSheet(t *testing.T, text string) ([]byte, error) {
	path := filepath.Join(t.TempDir(), "balances.csv")
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return ReadBalances(path, testMembers)
}

func TestBalancesReadAsSpreadsheetsSaveThem(t *testing.T) {
	clean := sheetOf("address,amount\nALICE,1000000\nBOB,50\n")
	want := must(Genesis(map[Address]uint64{alice.Address: 1000000, bob.Address: 50}, testMembers))
	for name, text := range map[string]string{
		"clean":            clean,
		"BOM and CRLF":     "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"UTF-16":           must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(clean, ",", "\t"))),
		"semicolons":       "sep=;\naddress;amount\nALICE;1.000.000,00\nBOB;50,0",
		"a title":          "Opening balances, by address\n\"Q1,,\n\n,,\naddress,amount,\nALICE,1000000,\n,,\n\n \nBOB,50,\n",
		"capitals":         "ADDRESS , Amount \n SHOUTED , 1000000\nBOB,50\n",
		"other columns":    "\tname\tamount\taddress\n1\tBob\t50\tBOB\n2\t\t1 000 000\tALICE\n",
		"quotes":           "\"address\",\"amount\",note\n\"ALICE\",\"1,000,000\",\"two\nlines\"\nBOB, \"50.00\"\n",
		"exponents":        "address,amount\nALICE,1.000000E+06\nBOB,5.0e1\n",
		"inches":           "address,amount,note\nALICE,1000000,a 5\" disk\nBOB,50\n",
		"Windows-1252":     "address;amount;note\r\nALICE;1\xa0000\xa0000;M\xfcller\r\nBOB;50;\x80\r\n",
		"a numeric column": "address,amount,branch\nALICE,1000000,100\n\"BOB\",\"50\",\"200\"\n",
		"a zero balance":   clean + "CAROL,0\n",
	} {
		if got, err := readSheet(t, sheetOf(text)); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s reads differently: %v", name, err)
		}
	}
}

func TestOtherAmountsShowWhatAMarkMeans(t *testing.T) {
	want := map[Address]uint64{alice.Address: 1500, bob.Address: 2500000}
	for _, text := range []string{"address,amount\nALICE,\"1,500\"\nBOB,\"2,500,000\"", "address;amount\nBOB;2.500.000,00\nALICE;1.500"} {
		if got := maps.Collect(must(OpeningBalances(must(readSheet(t, sheetOf(text))), testMembers))); !maps.Equal(got, want) {
			t.Errorf("%q reads as %v", text, got)
		}
	}
}

func TestBadBalancesNameTheirLine(t *testing.T) {
	const head = "title\naddress,amount\nALICE,5\n\n"
	for text, want := range map[string]string{
		head + "BOB,1.000":                                       `line 5: the amount "1.000" is ambiguous`,
		head + `BOB,"1,000"`:                                     `line 5: the amount "1,000" is ambiguous`,
		head + "BOB,1,000":                                       `line 5: the cell "000" has no column`,
		"address,amount,note\nBOB,1,000,":                        `line 2: the cell "000" has no column`,
		"address,amount,\nBOB,1,000":                             `line 2: the cell "000" has no column`,
		"address,amount,note\nBOB,250,000":                       `line 2: "250,000" is ambiguous`,
		"address,amount,a,b\nBOB,2, 500.00,x":                    `line 2: "2,500.00" is ambiguous`,
		"address;amount\nBOB;1.500\nALICE;2,500,000":             `line 2: the amount "1.500" is ambiguous`,
		"address;amount\nBOB;1,500\nALICE;2,500,000\nCAROL;5,00": `line 2: the amount "1,500" is ambiguous`,
		head + "BURN,1":                                          "line 5: \"m0:aaaa",
		head + "BOB,1.5":                                         "line 5: the amount \"1.5\" is not a whole number",
		head + "BOB,1.2E+11":                                     "line 5: the amount \"1.2E+11\" is in scientific",
		head + "BOB,-1":                                          "line 5: the amount \"-1\" is negative",
		head + "BOB,":                                            "line 5: the amount is missing",
		head + "BOB;1":                                           "line 5: the row lacks a cell",
		head + "SHOUTED,1":                                       "line 5: its address is also on line 3",
		head + "TYPO,1":                                          "checksum is wrong",
		head + "Total,5":                                         `line 5: "Total" is not an address`,
		head + "STRANGER,1":                                      `line 5: unknown home: the cluster has no member "m9"`,
		head + "BOB,18446744073709551611":                        "line 5: the amounts add up to more",
		"address,amount,note\nBOB,1,\"oops\nALICE,2\n":           "line 2: a quoted cell runs on",
		"ALICE,5\naddress,amount\nBOB,1":                         "line 1: an account comes before",
		"address,amount,amount\nBOB,1,2":                         "line 1: two columns are named amount",
		"address,amount\n":                                       "no account has any funds",
		"":                                                       "no row names the columns",
	} {
		if _, err := readSheet(t, sheetOf(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
