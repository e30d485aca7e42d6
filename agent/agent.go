package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/go-tpm/tpm2"
	"golang.org/x/sys/unix"

	"example.com/dendro/collector/exec"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
)

// Agent is a daemon that has recovered its state and is ready to run.
type Agent struct {
	config Config
	key    []byte // PEM
	// noKey says why there is no key, if that is so.
	noKey     error
	hierarchy tpm.Hierarchy
	store     *store
	follower  *follower
	exec      *exec.Collector
	keeper    *keeper
	watch     execWatch
	boot      bootReader
	view      atomic.Pointer[view]
	listener  net.Listener
	// closers run in reverse order.
	closers []func() error
}

// Open locks the run folder, continues the log there or starts one, takes in
// the IMA log so far, and makes the socket. The caller must then call Run.
func Open(config Config) (*Agent, error) {
	if config.Batch < 0 || config.BatchDelay < 0 {
		return nil, errors.New("batch and batch_delay cannot be negative")
	}
	if config.Anchor != 0 && config.Anchor != AnchorIMA && (config.Anchor <= 10 || config.Anchor >= sml.FirstResettablePCR) {
		return nil, fmt.Errorf("PCR %d cannot hold an anchor; choose one of 11 to 15", config.Anchor)
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	if config.inject == nil {
		config.inject = func(string) error { return nil }
	}
	a := &Agent{config: config, boot: bootReader{config: config}}
	if err := a.open(); err != nil {
		return nil, errors.Join(err, a.close())
	}
	return a, nil
}

// open takes each resource in turn, and adds to a.closers what releases it.
func (a *Agent) open() error {
	c := a.config
	lock, err := lockFolder(c.RunDir)
	if err != nil {
		return err
	}
	a.watch.lock = lock
	// Closing alone would leave the lock with a child that is between fork and exec.
	a.closers = append(a.closers, lock.Close, func() error { return unix.Flock(int(lock.Fd()), unix.LOCK_UN) })

	password, err := readPassword(c.EndorsementPasswordFile)
	if err != nil {
		return err
	}
	chip, err := tpm.Open(tpm.Config{
		Path: c.TPM, Control: c.TPMControl, Locality: c.Locality, EndorsementPassword: password,
		Before: func(code tpm2.TPMCC) error { return c.inject(fmt.Sprintf("tpm %#x", uint32(code))) },
	})
	if err != nil {
		return err
	}
	a.closers = append(a.closers, chip.Close)

	journal, err := a.openThisBoot(chip)
	if err != nil {
		return err
	}
	a.closers = append(a.closers, journal.file.Close)
	a.follower = newFollower(c)
	if a.store, err = openStore(c, journal.forest.Checkpoint, a.follower.noteStored); err != nil {
		return err
	}
	a.closers = append(a.closers, a.store.close, a.follower.close)
	if err := a.follower.open(a.store); err != nil {
		return err
	}

	tree, err := a.checkTPM(chip, journal.forest)
	if err != nil {
		return err
	}
	removeAnchorFile(c)
	a.store.journalSize.Store(journal.file.Size())
	a.watch.anchors = slices.Clone(journal.forest.Anchors)
	if err := a.startExec(); err != nil {
		return err
	}
	a.keeper = &keeper{config: c, view: &a.view, opened: time.Now(), tpm: chip, store: a.store, follower: a.follower, journal: journal, tree: tree, jobs: make(chan func())}
	// Once there is an epoch, the keeper retries whatever fails.
	if err := a.keeper.advance(context.Background(), cutWaiting); err != nil && journal.forest.Epoch == 0 {
		return err
	}
	if a.listener = c.Listener; a.listener == nil {
		a.listener, err = listen(c.RunDir)
	}
	return err
}

// ofThisBoot reports whether a stored forest began in this boot, with the key in use.
func ofThisBoot(chip *tpm.TPM, stored sml.Forest) (bool, error) {
	counts, err := chip.Counts()
	return stored.Epoch > 0 && stored.Begin.Resets == counts.Reset, err
}

// openThisBoot opens the key and the journal, first setting aside that of an earlier boot.
func (a *Agent) openThisBoot(chip *tpm.TPM) (*journal, error) {
	j, err := openJournal(a.config)
	if err != nil {
		return nil, err
	}
	current := false
	if err = a.openKey(chip, j.forest); err == nil {
		current, err = ofThisBoot(chip, j.forest)
	}
	if err != nil {
		return nil, errors.Join(err, j.file.Close())
	} else if current || j.forest.Epoch == 0 {
		return j, nil
	}
	a.config.Logger.Info("the run folder holds the log of an earlier boot; moving it to previous/", "dir", a.config.RunDir)
	if err := errors.Join(j.file.Close(), setAside(a.config.RunDir)); err != nil {
		return nil, err
	}
	return openJournal(a.config)
}

// checkTPM finds out whether the TPM forms the trees, and checks the registers.
func (a *Agent) checkTPM(chip *tpm.TPM, forest sml.Forest) (tree treeState, err error) {
	if tree.offered, err = chip.FormsTrees(); err != nil {
		return tree, err
	} else if tree.holds(forest) {
		forest = sml.Forest{} // It can be continued at any locality.
	}
	return tree, a.checkRegisters(chip, forest)
}

// checkRegisters refuses a choice of PCRs that cannot work, and an epoch that
// cannot be continued at this locality.
func (a *Agent) checkRegisters(chip *tpm.TPM, forest sml.Forest) error {
	chosen, err := chip.Registers(a.config.PCRs, a.follower.reserved())
	if err != nil || forest.Epoch == 0 || slices.Equal(chosen, forest.Begin.PCRs) {
		return err
	}
	if _, err := chip.Registers(forest.Begin.PCRs, nil); err != nil {
		return fmt.Errorf("the epoch in %s cannot be continued: %w", a.config.RunDir, err)
	}
	a.config.Logger.Warn("the running epoch keeps its registers; the new choice holds from the next boot", "registers", forest.Begin.PCRs, "chosen", chosen)
	return nil
}

// Run measures and serves until ctx ends. Then it makes a last checkpoint and
// releases everything.
func (a *Agent) Run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	server := newServer(ctx, a.routes(), a.config.Logger)
	var serveErr error
	var group sync.WaitGroup
	group.Go(func() { a.keeper.run(ctx) })
	group.Go(func() {
		if err := server.Serve(a.listener); !errors.Is(err, http.ErrServerClosed) {
			serveErr = err
		}
		stop()
	})
	a.measure(ctx)
	closeErr := server.Close()
	group.Wait()
	closeErr = errors.Join(closeErr, a.stopExec())
	_ = a.keeper.advance(ctx, cutWaiting) // What is left undone, the next start does.
	return errors.Join(serveErr, closeErr, a.close())
}

func (a *Agent) close() error {
	var err error
	for _, closer := range slices.Backward(a.closers) {
		err = errors.Join(err, closer())
	}
	return err
}
