// Package trial runs dendro-fleet as a process against simulated hosts. It has only
// tests: chaos_test.go kills servers and their database, and bench_test.go is
// `make bench-fleet`. rig_test.go runs the servers for both, ledger_test.go knows
// what the hosts truly did, and crowd_test.go and usage_test.go serve the benchmark.
package trial
