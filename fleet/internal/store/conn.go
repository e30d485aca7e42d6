package store

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

// conn is one transaction. After its first error it does nothing, and that error is the transaction's.
type conn struct {
	*Store
	ctx        context.Context
	sql        *sql.Tx
	statements map[string]*sql.Stmt
	err        error

	// What the commit is to announce.
	moved Revision
	due   bool
}

// args are the parameters of a statement.
type args = []any

func (c *conn) fail(err error) bool {
	if c.err == nil {
		c.err = err
	}
	return c.err != nil
}

// prepare also cleans the strings in a, so that none can make PostgreSQL fail.
func (c *conn) prepare(query string, a args) *sql.Stmt {
	for i, arg := range a {
		if text, ok := arg.(string); ok {
			a[i] = clean(text)
		}
	}
	if c.err == nil && c.statements[query] == nil && !c.shared { // pgx keeps statements itself.
		statement, err := c.sql.PrepareContext(c.ctx, query)
		c.fail(err)
		c.statements[query] = statement
	}
	return c.statements[query]
}

// exec returns the number of rows that were changed.
func (c *conn) exec(query string, a ...any) int64 {
	var result sql.Result
	switch statement := c.prepare(query, a); {
	case c.err != nil:
	case statement != nil:
		result, c.err = statement.ExecContext(c.ctx, a...)
	default:
		result, c.err = c.sql.ExecContext(c.ctx, query, a...)
	}
	if c.err != nil {
		return 0
	}
	n, err := result.RowsAffected()
	c.fail(err)
	return n
}

// script runs several statements.
func (c *conn) script(text string) {
	if c.err == nil {
		_, c.err = c.sql.ExecContext(c.ctx, text)
	}
}

// each scans every row into the same places, and then calls row, which must not use c.
func (c *conn) each(query string, a args, into args, row func()) {
	var rows *sql.Rows
	switch statement := c.prepare(query, a); {
	case c.err != nil:
	case statement != nil:
		rows, c.err = statement.QueryContext(c.ctx, a...)
	default:
		rows, c.err = c.sql.QueryContext(c.ctx, query, a...)
	}
	if c.err != nil {
		return
	}
	defer rows.Close()
	for rows.Next() && !c.fail(rows.Scan(into...)) {
		row()
	}
	c.fail(rows.Err())
}

func (c *conn) get(query string, a args, into ...any) (found bool) {
	c.each(query, a, into, func() { found = true })
	return found && c.err == nil
}

func column[T any](c *conn, query string, a ...any) (all []T) {
	var value T
	c.each(query, a, args{&value}, func() { all = append(all, value) })
	return all
}

func (c *conn) lock() {
	if c.dialect.lock != "" {
		c.exec(c.dialect.lock)
	}
}

func (c *conn) encode(value any) string {
	data, err := json.Marshal(value)
	c.fail(err)
	return string(data)
}

// decoded scans a column of JSON.
type decoded[T any] struct{ into *T }

func (d decoded[T]) Scan(column any) error {
	text, _ := column.(string)
	*d.into = *new(T)
	return json.Unmarshal([]byte(text), d.into)
}

// when scans a column of milliseconds.
type when struct{ into *time.Time }

func (w when) Scan(column any) error {
	ms, _ := column.(int64)
	*w.into = timeOf(ms)
	return nil
}

func timeOf(ms int64) time.Time {
	if ms == 0 {
		return time.Time{}
	}
	return time.UnixMilli(ms).UTC()
}

// filter builds the conditions of a list.
type filter struct {
	where string
	args  args
}

// and adds a condition, in which each ? stands for the next of a.
func (f *filter) and(condition string, a ...any) {
	for _, arg := range a {
		f.args = append(f.args, arg)
		condition = strings.Replace(condition, "?", fmt.Sprint("$", len(f.args)), 1)
	}
	f.where += " AND " + condition
}

// given adds the condition unless its value is empty.
func (f *filter) given(condition, value string) {
	if value != "" {
		f.and(condition, value)
	}
}

// contains looks for part in a column that is in lower case.
func (f *filter) contains(column, part string) {
	if part != "" {
		part = strings.NewReplacer(`!`, `!!`, `%`, `!%`, `_`, `!_`).Replace(strings.ToLower(clip(part, maxText)))
		f.and(column+` LIKE ? ESCAPE '!'`, "%"+part+"%")
	}
}

func (f *filter) page(order string, limit int) string {
	if limit <= 0 {
		limit = DefaultLimit
	}
	// One more than MaxLimit lets a caller see whether a full page is the last.
	return fmt.Sprintf(" WHERE TRUE%s ORDER BY %s LIMIT %d", f.where, order, min(limit, MaxLimit+1))
}

// clean replaces what PostgreSQL's text cannot hold. Names from hosts never need it: they are stored escaped.
func clean(text string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(text, "\uFFFD"), "\x00", "\uFFFD")
}

func hashOf(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}
