// Package validator judges evidence. It needs no TPM and no privilege.
//
// Most programs need four names. [ParseKey] reads a machine's key, [NewRules]
// says which files are wanted, and [Attest] asks the machine for a quote and
// returns a [Verdict]. [Audit] does the same for evidence that is already at hand.
// Other tasks have an entry each: [Replay] judges a bare IMA log and [ReplayBoot] the
// logs of a boot, [Prove] and [CheckProof] deal with one digest, and [Enroll] shows
// that a key lives in a TPM. [OpenCatalog] lets the rules pass what publishers shipped.
//
// A verdict tells two things apart. Tamper is data that does not match the
// quote. A fault is an authentic measurement that is not wanted. An error means
// that nothing could be judged.
//
// # A map for reviewers
//
// The attacker is root on the machine, or anyone who relays its answers. Neither
// can sign with the attestation key outside the TPM, or reset PCRs 0 to 15.
//
// The agent keeps a log of measurements. From time to time it makes a checkpoint:
// the root of a hash tree over the log, and the root of the inventory, which is the
// set of the log's items. The checkpoints enter a forest of trees whose roots are
// in the registers, which are PCRs that root can reset. An epoch lasts from one
// such reset to the next. A seal mixes a secret into the last register, so that
// root cannot form the same value again. An anchor is that sealed value in a PCR
// that cannot be reset. The tail is IMA's records after the last checkpoint.
//
// An audit has two halves, and audit.go joins them.
//
// # The check of integrity
//
// The first half asks whether the log is the one that the TPM vouches for. Start
// at checkIntegrity in check.go, which lists the checks in the order of the
// section "Validating evidence" in docs/reference/formats.md. Each check takes what
// it needs, and returns its findings:
//
//	check_quote.go      1 to 4: the signature, the quote, the nonce, the PCRs
//	check_forest.go     5: the registers hold the last checkpoint
//	check_log.go        6 to 10, which read the measurements as they arrive
//	check_logtree.go    6 and 7: the measurements are those of the checkpoints
//	check_narrow.go     where they are not, the smallest range that differs
//	check_inventory.go  8: the inventory is the set of the measurements
//	check_ima.go        9: IMA's records give IMA's PCRs
//	check_template.go   10: no template name changes what a record means
//	check_boot.go       11: the IMA log began in this boot, and a boot policy passes it
//	check_bootlogs.go   11: the firmware's log and systemd's give the boot's PCRs
//	check_anchor.go     12: no earlier history of this boot was wiped
//	check_history.go    13: the history continues the one that was seen before
//	check_notices.go    14: what the agent reported of itself
//	check_treetpm.go    15: a TPM that forms the trees has seen no other checkpoint
//	assurance.go        the level that follows from all of these
//
// # The search for faults
//
// The second half asks which of the authentic measurements are not wanted. It
// trusts the first half, and never reads a measurement that failed there:
//
//	rules*.go           the grounds on which a file may pass
//	fault_search.go     goes through the items of a log
//	fault_descent.go    skips the subtrees that are known to be good
//	fault_endorsed.go   matches endorsements in spite of the agent's own items
//	fault_judge.go      passes an item by its content: its digest or a signature
//	fault_catalog.go    passes what a publisher shipped, and fails what is revoked
//	fault_names.go      passes what is left by its name, or makes it a fault
//	fault_approved.go   takes the faults with an approved digest off the verdict
//	fault_outline.go    draws the search for the web page
//	knowngood.go        keeps the subtrees that have passed
//
// In verdict.go, conclude makes a verdict OK if neither half has found anything.
//
// # The rest
//
// These reuse parts of the two halves. An audit of a whole log needs none of them:
//
//	state*.go           what an audit remembers, for check 13 and to go on from there
//	check_summary.go    checks 1 to 5 for a quote that comes without its log
//	fast*.go            fast mode, which reads only parts of the inventory
//	proof*.go           small proofs about one digest
//	replay*.go          a bare IMA log, or the logs of a boot, without a quote
//	inspect.go          evidence, without a key
//
// Enrolment, in enroll*.go, comes before any audit and shares no check with one.
package validator
