package policybuild

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"syscall"

	"golang.org/x/sync/errgroup"

	"example.com/dendro/internal/cli/load"
)

// job is one file to read.
type job struct {
	path string
	size int64
	// read takes the content, and may use buf.
	read func(r io.Reader, buf []byte) error
	// optional turns a failure to read into a warning.
	optional bool
}

// run does the jobs on all cores, the largest first so that they end together.
func (b *Builder) run(ctx context.Context, jobs []job) error {
	slices.SortStableFunc(jobs, func(x, y job) int { return cmp.Compare(y.size, x.size) })
	var done, total int64
	queue := make(chan *job, len(jobs))
	for i := range jobs {
		total += jobs[i].size
		queue <- &jobs[i]
	}
	close(queue)
	count := func(n int) {
		if b.options.Progress != nil {
			b.mu.Lock()
			defer b.mu.Unlock()
			done += int64(n)
			b.options.Progress(min(done, total), total)
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	for range runtime.GOMAXPROCS(0) {
		group.Go(func() error {
			buf := make([]byte, 1<<17)
			for j := range queue {
				if err := b.do(ctx, j, buf, count); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

func (b *Builder) do(ctx context.Context, j *job, buf []byte, count func(int)) error {
	// The file may have been replaced by a pipe, on which a plain open would hang.
	f, err := os.OpenFile(j.path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err == nil {
		err = j.read(&meteredReader{ctx, f, count}, buf)
		f.Close()
	}
	if _, ofFile := errors.AsType[*fs.PathError](err); ofFile && j.optional {
		b.warnUnreadable(j.path, err)
		return ctx.Err()
	} else if err != nil {
		return load.Named(j.path, err)
	}
	return nil
}

func (b *Builder) warnUnreadable(path string, err error) {
	b.warn(Unreadable, "%v; left out", load.Named(path, err))
}

// meteredReader counts what it reads, and stops when its context ends.
type meteredReader struct {
	ctx   context.Context
	r     io.Reader
	count func(int)
}

func (m *meteredReader) Read(p []byte) (int, error) {
	if err := m.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := m.r.Read(p)
	m.count(n)
	return n, err
}
