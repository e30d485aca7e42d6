// Package e2e tests the real programs on real kernels. They run in a guest,
// and their evidence is verified outside it.
//
// "make e2e" runs the tests, which need the build tag e2e. "make bench-exec"
// runs BenchmarkRepeatedExec, and "make bench" BenchmarkIdle. To run one scenario:
//
//	go test -v -tags e2e ./e2e -run 'TestExec/testing/ima/memfd'
//
// A scenario for the packaged service is a method of installed or service,
// and one line in TestService or TestServiceLacking. Those share their boots,
// so a scenario leaves the machine as it found it, or comes after all that mind.
package e2e
