// Package agent is the daemon: it takes in measurements, forms the log tree
// and the inventory, binds both to the TPM, publishes the log in the run
// folder and answers on its socket. It runs on Linux.
//
// Collectors append to the store and never wait for the TPM. One goroutine,
// the keeper, owns the TPM. Everything is written ahead: a measurement is in
// its file before a checkpoint covers it, and a step is in the forest's file
// before the TPM sees it. So a restart finds out how far the last step got by
// reading the registers.
package agent
