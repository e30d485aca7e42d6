// Package e2e tests the real programs on real kernels. They run in a guest,
// and their evidence is verified outside it.
//
// "make e2e" runs the tests, which need the build tag e2e, and "make
// bench-exec" the benchmark. To run one scenario:
//
//	go test -v -tags e2e ./e2e -run 'TestExec/6.12/ima/memfd'
package e2e
