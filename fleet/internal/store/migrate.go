package store

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"slices"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// A file that was released is never changed. The next step gets the next number.
//
//go:embed migrations/*.sql
var migrationFiles embed.FS

func migrations() (steps []string) {
	for {
		step, err := migrationFiles.ReadFile(fmt.Sprintf("migrations/%04d.sql", len(steps)+1))
		if err != nil {
			return steps
		}
		steps = append(steps, string(step))
	}
}

// migrate takes all steps that are missing, or none. The writers' lock lets one server do it.
func (s *Store) migrate(ctx context.Context, steps []string) error {
	err := s.tx(ctx, func(c *conn) error {
		c.lock()
		tables := column[string](c, s.tables)
		if !slices.Contains(tables, "dendro_fleet") {
			if len(tables) > 0 && !s.shared {
				return errors.New("it belongs to another program")
			}
			c.script(`CREATE TABLE dendro_fleet (version BIGINT NOT NULL); INSERT INTO dendro_fleet VALUES (0)`)
		}
		var version int
		if !c.get(`SELECT version FROM dendro_fleet WHERE version >= 0`, nil, &version) {
			return errors.New("it is damaged: its schema has no version")
		}
		if version > len(steps) {
			return fmt.Errorf("its schema has version %d, and this dendro-fleet knows only %d: upgrade dendro-fleet", version, len(steps))
		}
		for _, step := range steps[version:] {
			c.script(s.types.Replace(step))
		}
		c.exec(`UPDATE dendro_fleet SET version = $1 WHERE version < $1`, len(steps))
		return nil
	})
	if err != nil || s.shared {
		return err
	}
	// Only a file that has proved to be ours gets a write-ahead log. SQLite does not wait for this lock.
	for tries := 0; ; tries++ {
		_, err := s.writer.ExecContext(ctx, `PRAGMA journal_mode = WAL`)
		if e, ok := errors.AsType[*sqlite.Error](err); !ok || e.Code()&0xff != sqlite3.SQLITE_BUSY || tries == 500 {
			return err
		}
		time.Sleep(10 * time.Millisecond)
	}
}
