package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/dendro/fleet/internal/alert"
	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/fleet/internal/ear"
	"example.com/dendro/fleet/internal/link"
	"example.com/dendro/fleet/internal/metrics"
	"example.com/dendro/fleet/internal/page"
	"example.com/dendro/fleet/internal/rules"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/watch"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/cli/ruleflags"
	"example.com/dendro/systemd"
)

type serveCmd struct {
	DB          string `group:"state" name:"db" env:"DENDRO_FLEET_DB" placeholder:"FILE|URL" help:"Keep the state in this SQLite file, or in the database of this postgres:// URL (default: dendro-fleet.db)."`
	DBFrom      string `group:"state" name:"db-from" placeholder:"FILE" help:"Read the value of --db from this file, in its place. That keeps a password out of the list of processes."`
	KeepDays    int    `group:"state" default:"${keep_days}" placeholder:"N" help:"Keep history for this many days (default: ${default})."`
	KeepChanges int    `group:"state" default:"${keep_changes}" placeholder:"N" help:"Keep at most this many changes of each host (default: ${default})."`

	TokenFile   string `group:"listen" required:"" env:"DENDRO_FLEET_TOKEN_FILE" placeholder:"FILE" help:"Give all rights to the token in this file. If there is no such file, make one."`
	listenFlags `group:"listen"`

	Via        string        `group:"reach" placeholder:"COMMAND" help:"Reach each host that does not dial in through this command, with {} for its name, such as 'ssh {} dendro relay'."`
	Interval   time.Duration `group:"reach" default:"60s" placeholder:"DURATION" help:"Attest an idle host this often (default: ${default}). A host is silent after three intervals without a verdict."`
	Admit      []string      `group:"reach" and:"admit" sep:"none" placeholder:"PATTERN" help:"Add a host that dials in at once, if its name matches this shell pattern and its TPM passes --admit-ca. May be repeated."`
	AdmitCA    []string      `group:"reach" and:"admit" name:"admit-ca" sep:"none" placeholder:"FILE" help:"Trust the TPM makers whose certificates are in this file or folder, for --admit. May be repeated."`
	AdmitGroup string        `group:"reach" placeholder:"NAME" help:"Put the hosts that --admit adds into this group."`

	Webhook           []string `group:"alert" env:"DENDRO_FLEET_WEBHOOK" sep:"none" placeholder:"URL" help:"Post each alert to this URL. May be repeated, or list several with spaces between."`
	WebhookSecretFile string   `group:"alert" placeholder:"FILE" help:"Sign alerts with each secret in this file, and not with the one that the database made."`

	Groups string `group:"accept" placeholder:"FILE" help:"Read further groups of hosts and their rules from this TOML file. The flags below are the rules of the group default."`
	ruleflags.Flags
}

func (*serveCmd) Help() string {
	return `Prints the address of the page, and runs until it is interrupted. Without rules it judges integrity
alone, so that any file passes. It reads a file of rules again when that changes.

Examples:

	dendro-fleet serve --token-file token --via 'ssh {} dendro relay' --catalog catalog.db
	dendro-fleet serve --token-file token --db-from db.url --groups groups.toml \
		--listen :8470 --tls-cert chain.pem --tls-key key.pem --webhook https://alerts.example.org/dendro`
}

func (cmd *serveCmd) Run(c *console) error {
	if os.Getenv("GOGC") == "" {
		// Most of the heap is idle hosts. Go's default would keep as much again for garbage.
		debug.SetGCPercent(50)
	}
	return cmd.serve(c, logger(c.stderr), func(url string) { say(c.stdout, "%s is serving at %s", program, url) })
}

// serve runs the service until c.ctx ends. It calls ready once it answers.
func (cmd *serveCmd) serve(c *console, log *slog.Logger, ready func(url string)) error {
	// All that can be wrong with the command line shows before anything is made.
	watching, err := cmd.watchConfig(c, log)
	if err != nil {
		return err
	}
	alerts, err := cmd.alertConfig(log)
	if err != nil {
		return err
	}
	listener, url, err := cmd.open(log)
	if err != nil {
		return err
	}
	defer listener.Close()
	token, err := cmd.token(c, log)
	if err != nil {
		return err
	}
	db, closeDB, err := cmd.openStore(c)
	if err != nil {
		return err
	}
	defer closeDB()
	watching.Store, alerts.Store = db, db
	sender, err := alert.New(c.ctx, alerts)
	if err != nil {
		return err
	}
	watcher := watch.New(watching)
	handler, err := cmd.handler(c.ctx, watching, watcher, sender, token)
	if err != nil {
		return err
	}
	jobs, ctx := errgroup.WithContext(c.ctx)
	jobs.Go(func() error { return watcher.Run(ctx) })
	jobs.Go(func() error { return sender.Run(ctx) })
	jobs.Go(func() error { return cmd.answer(ctx, listener, handler, log) })
	jobs.Go(func() error {
		systemd.Report(ctx, func() string { return "Watching " + report.Count(int(watcher.Stats().Hosts), "host") + " at " + url })
		return nil
	})
	ready(url)
	return jobs.Wait()
}

func (cmd *serveCmd) watchConfig(c *console, log *slog.Logger) (config watch.Config, err error) {
	const shortest, day, mostDays = 10 * time.Millisecond, 24 * time.Hour, 36500
	switch {
	case cmd.Interval < shortest || cmd.Interval > day:
		return config, fmt.Errorf("--interval is %v; want a time from %v to 24h", cmd.Interval, shortest)
	case cmd.KeepDays < 1 || cmd.KeepDays > mostDays || cmd.KeepChanges < 1:
		return config, fmt.Errorf("--keep-days must be from 1 to %d, and --keep-changes at least 1", mostDays)
	case cmd.AdmitGroup != "" && len(cmd.Admit) == 0:
		return config, errors.New("--admit-group needs --admit")
	}
	if cmd.Via != "" {
		if _, err := link.Via(cmd.Via, "host"); err != nil { // It runs nothing until it is used.
			return config, fmt.Errorf("--via: %w", err)
		}
	}
	config = watch.Config{
		Interval: cmd.Interval, Via: cmd.Via, Log: log,
		Admit:     watch.Admission{Names: cmd.Admit, Group: cmp.Or(cmd.AdmitGroup, rules.Default)},
		Retention: store.Retention{Age: time.Duration(cmd.KeepDays) * day, Changes: cmd.KeepChanges},
	}
	if config.Admit.CAs, err = readCAs(c, cmd.AdmitCA); err != nil {
		return config, err
	} else if err := config.Admit.Validate(); err != nil {
		return config, err
	}
	if config.Rules, err = rules.Load(cmd.Flags, cmd.Groups); err != nil {
		return config, err
	}
	config.Rules.Log = log
	if _, err := config.Rules.Group(config.Admit.Group); err != nil {
		return config, fmt.Errorf("--admit-group: %w", err)
	}
	return config, nil
}

func (cmd *serveCmd) alertConfig(log *slog.Logger) (config alert.Config, err error) {
	config = alert.Config{URLs: strings.Fields(strings.Join(cmd.Webhook, " ")), Log: log}
	if err = alert.CheckURLs(config.URLs); err == nil && cmd.WebhookSecretFile != "" {
		config.Secrets, err = alert.ReadSecrets(cmd.WebhookSecretFile)
	}
	return config, err
}

func (cmd *serveCmd) token(c *console, log *slog.Logger) (string, error) {
	if made, err := ensureToken(cmd.TokenFile); err != nil {
		return "", err
	} else if made {
		log.Info("made a token", "file", cmd.TokenFile)
	}
	token, err := readToken(c, cmd.TokenFile)
	const shortest = 20
	if err == nil && len(token) < shortest {
		log.Warn("the token is short enough to be guessed; delete its file to get a random one", "file", cmd.TokenFile)
	}
	return token, err
}

func (cmd *serveCmd) openStore(c *console) (db *store.Store, closeDB func(), err error) {
	place := cmp.Or(cmd.DB, "dendro-fleet.db")
	if cmd.DBFrom != "" {
		if place, err = readLine(c, cmd.DBFrom, "the URL of a database"); err != nil {
			return nil, nil, err
		}
	}
	if db, err = store.Open(c.ctx, place); err != nil {
		return nil, nil, err
	}
	release := func() {}
	if !db.Shared() {
		ctx, cancel := context.WithTimeout(c.ctx, 5*time.Second)
		defer cancel()
		if release, err = reserve(ctx, place); err != nil {
			return nil, nil, errors.Join(err, db.Close())
		}
	}
	return db, func() {
		_ = db.Close() // All that was recorded has been committed.
		release()
	}, nil
}

func (cmd *serveCmd) handler(ctx context.Context, c watch.Config, watcher *watch.Watcher, sender *alert.Sender, token string) (http.Handler, error) {
	signer, err := ear.New(ctx, c.Store, 3*c.Interval) // A result lasts until its host would be silent.
	if err != nil {
		return nil, err
	}
	return api.New(ctx, api.Config{
		Store: c.Store, Rules: c.Rules, Watcher: watcher, Signer: signer, Log: c.Log,
		Token: token, Secure: cmd.secure(), OwnWebhookSecret: cmd.WebhookSecretFile != "",
		Page:    page.Handler(),
		Metrics: metrics.Handler(metrics.Config{Store: c.Store, Watch: watcher.Stats, Alerts: sender, Log: c.Log}),
	})
}

// answer serves until ctx ends, and then gives the requests that are under way a moment to finish.
func (f *listenFlags) answer(ctx context.Context, listener net.Listener, handler http.Handler, log *slog.Logger) error {
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: 20 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 32 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug), // Anyone could fill the log with failed handshakes.
	}
	if f.TLSCert != "" && !f.BehindProxy { // Otherwise all peers have one address.
		server.ConnState = newCrowd(mostPerSource).watch
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		_ = server.Close() // The listener is closed already.
	}
	return nil
}

// logger writes to the journal if the process's own stderr goes there.
func logger(stderr io.Writer) *slog.Logger {
	if stderr == io.Writer(os.Stderr) {
		return systemd.Logger()
	}
	return slog.New(slog.NewTextHandler(stderr, nil))
}
