package clusterfile

const (
	// LedgerMagic starts the genesis of a cluster that has a ledger.
	LedgerMagic = "witnesscast ledger\x00"
	// LedgerMessageBytes is the least max_message_bytes that such a cluster can have.
	LedgerMessageBytes = 281
)
