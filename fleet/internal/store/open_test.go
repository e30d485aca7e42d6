package store

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"example.com/dendro/fleet/internal/store/storetest"
)

var golden = flag.Bool("golden", false, "write the golden file of a new schema")

func TestSeveralServersMigrateAtOnce(t *testing.T) {
	t.Parallel()
	storetest.Each(t, func(t *testing.T, url string) {
		var all sync.WaitGroup
		for range 3 {
			all.Go(func() {
				s, err := Open(t.Context(), url)
				if err == nil {
					err = s.Close()
				}
				if err != nil {
					t.Error(err)
				}
			})
		}
		all.Wait()
		f := newFixture(t, url)
		f.same("rows", f.count("revision")+f.count("dendro_fleet"), 2)
	})
}

func TestAMigrationIsWholeAndIsNotUndone(t *testing.T) {
	each(t, func(f fixture) {
		const step = `CREATE TABLE later (id {id}, name {name}); INSERT INTO later (name) SELECT name FROM hosts`
		f.add("web")
		if _, err := open(f.t.Context(), f.url, append(migrations(), step, "nonsense")); err == nil {
			f.t.Fatal("a broken step passed")
		}
		f.ok(must(Open(f.t.Context(), f.url)).Close())
		f.ok(must(open(f.t.Context(), f.url, append(migrations(), step))).Close())
		f.same("rows", f.count("later"), 1)
		_, err := Open(f.t.Context(), f.url)
		f.same(fmt.Sprint(err), strings.Contains(fmt.Sprint(err), "upgrade dendro-fleet"), true)
	})
}

func TestTheFileIsPrivateAndOurs(t *testing.T) {
	path := storetest.SQLite(t) + "?odd #name%"
	if err := errors.Join(os.WriteFile(path, nil, 0o644), os.Chmod(path, 0o644)); err != nil {
		t.Fatal(err)
	}
	f := newFixture(t, path)
	for _, end := range []string{"", "-wal", "-shm"} {
		f.same("mode", must(os.Stat(path+end)).Mode().Perm(), os.FileMode(0o600))
	}
	f.sql(`DROP TABLE dendro_fleet`)
	f.ok(os.Chmod(path, 0o644))
	_, err := Open(t.Context(), path)
	f.same("error", fmt.Sprint(err), "cannot open the database "+path+": it belongs to another program")
	f.same("the other program's mode", must(os.Stat(path)).Mode().Perm(), os.FileMode(0o644))
}

func TestNoMessageHasThePassword(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("PGHOST", dir)
	for _, url := range []string{
		"postgres://u:hunter2@/db", "postgres:///db?password=hunter2", "postgres://u:hunter2@/db?sslmode=x", "postgres://u:hunter2%@/db",
		"postgres://u:1/hunter2@/db", "postgres://u:a@b/hunter2@/db", "mysql://u:hunter2@/db", "postgres:u:hunter2@/db", "user=u password=hunter2",
	} {
		if _, err := Open(t.Context(), url); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", url, err)
		}
	}
}

func TestTheGoldenFileOfEachSchemaOpens(t *testing.T) {
	for version := 1; version <= len(migrations()); version++ {
		name, path := fmt.Sprintf("testdata/fleet-v%d.db", version), storetest.SQLite(t)
		if _, err := os.Stat(name); err != nil && *golden && version == len(migrations()) {
			f := newFixture(t, storetest.SQLite(t))
			l := f.add("web")
			f.record(l, outcome("a"))
			f.record(l, next("b", file("x")))
			f.ok(f.Approve(t.Context(), file("y").Digest, "ops", "ours"))
			f.ok(f.SetToken(t.Context(), "admin", "golden", false))
			must(f.writer.Exec(`VACUUM INTO $1`, name))
		}
		if err := os.WriteFile(path, must(os.ReadFile(name)), 0o600); err != nil {
			t.Fatal(err)
		}
		f := newFixture(t, path)
		f.same("faults", f.host("web").Faults[0], file("x"))
		f.same("evidence", pieces(must(f.Evidence(t.Context(), f.history("web")[0].ID))), "a b")
		f.same("approved", must(f.Approved(t.Context())), []string{file("y").Digest})
		f.same("token", must(f.CheckToken(t.Context(), "golden")).Name, "admin")
		l := must(f.Seize(t.Context(), "b", "web"))
		f.same("state", string(l.State), "state b")
		f.record(&l, next("c", file("x")))
		f.same("the same verdict is no change", states(f.drain()), "good bad")
		f.same("rows", tally(f.open()), "1/1/1")
	}
}

// BenchmarkLargeFleet has 20,000 hosts, which are all touched in one operation.
func BenchmarkLargeFleet(b *testing.B) {
	for name, url := range map[string]string{"sqlite": storetest.SQLite(b), "postgres": storetest.Postgres(b)} {
		ctx, s := b.Context(), must(Open(b.Context(), url))
		must(s.writer.Exec(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
			INSERT INTO hosts (name, grp, dials, added, owner, state) SELECT 'web' || i, '', FALSE, 1, 'a', 'good' FROM n`))
		must(s.writer.Exec(`INSERT INTO details (host, pem) SELECT id, 'key' FROM hosts`))
		var checked []Checked
		for _, l := range must(s.Owned(ctx, "a")) {
			checked = append(checked, Checked{HostID: l.HostID, At: outcome("").At})
		}
		for what, do := range map[string]func(){
			"touch":  func() { _, _, err := s.Touch(ctx, "a", checked); must(0, err) },
			"counts": func() { must(s.Counts(ctx)) },
			"page":   func() { must(s.Hosts(ctx, Query{After: "web5"})) },
			"search": func() { must(s.Hosts(ctx, Query{Search: "none"})) },
			"claim":  func() { must(s.Claim(ctx, "a", 100)) },
		} {
			b.Run(name+"/"+what, func(b *testing.B) {
				for b.Loop() {
					do()
				}
			})
		}
		s.Close()
	}
}
