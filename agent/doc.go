// Package agent is the daemon: it takes in measurements, forms the log tree
// and the inventory, binds both to the TPM, publishes the log in the run
// folder and answers on its socket. It runs on Linux.
//
// To embed it, change what you need in [DefaultConfig], then call [Open] and
// [Agent.Run]. To talk to a running daemon, use package client.
//
// # How it works
//
// Collectors append to the store and never wait for the TPM. One goroutine,
// the keeper, owns the TPM. Everything is written ahead: a measurement is in
// its file before a checkpoint covers it, and a step is in the journal before
// the TPM sees it. So a restart finds out how far the last step got by reading
// the registers.
//
// The files, in the order that a measurement passes through them:
//
//   - agent.go starts and stops the parts, with config.go, folder.go for the
//     run folder, and key.go for the choice of the attestation key.
//   - measure.go takes in exec events, and follower.go the IMA log.
//   - store.go keeps the measurements and both trees. recovery.go reloads them.
//   - keeper.go puts checkpoints into the registers, by way of journal.go.
//     seal.go and anchor.go then protect the registers from a reset.
//     tree.go takes their place on a TPM that forms the trees itself.
//   - quote.go has the TPM sign. evidence.go, inventory.go and status.go
//     gather what a client asks for.
//   - routes.go is the socket's API, and reply.go its encoding. server.go,
//     connections.go and turns.go bound what clients can take of the daemon.
package agent
