// Package ledger moves an asset between accounts, on reliable broadcast alone.
//
// An account is an owner's public key at a home member. The owner signs each
// [Transfer] and numbers it, and the home broadcasts it. All members see a home's
// messages in one order, so they agree on the first transfer with each number
// without any consensus. That transfer commits once the account's earlier ones
// have, and the account has the amount. Until then it is held.
//
// A commit takes only from its own account, whose transfers have a fixed order,
// and can only help other accounts' transfers along. So members that have
// delivered the same messages reach the same state, however they interleaved the
// homes.
//
// A home can delay its accounts, but it cannot spend from them: their keys stay
// in each owner's [Wallet]. When a change removes a home, its accounts keep their
// addresses, and its heir takes their transfers from the cut on.
//
// A cluster has a ledger if its genesis comes from [Genesis] or [ReadBalances].
// Each member then runs it with [Open].
package ledger
