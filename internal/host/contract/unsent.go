package contract

// UnsentHeader marks a failed broadcast that left nothing to be delivered, past what
// was acknowledged. Its code alone cannot say that: a member that is convicted
// also fails messages that others may deliver.
const UnsentHeader = "Witnesscast-Unsent"
