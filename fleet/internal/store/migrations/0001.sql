-- Times are milliseconds since 1970, and 0 is never. migrate.go fills in the types in braces.

CREATE TABLE revision (hosts BIGINT NOT NULL, approvals BIGINT NOT NULL, total BIGINT NOT NULL);
INSERT INTO revision VALUES (0, 0, 0);

CREATE TABLE servers (
	name    {name} PRIMARY KEY,
	expires BIGINT NOT NULL,
	-- Until then the server takes no other for dead.
	patient BIGINT NOT NULL DEFAULT 0,
	claims  BOOLEAN NOT NULL DEFAULT FALSE
);

-- Each row is rewritten every interval, so it is narrow and no index has a column that changes.
CREATE TABLE hosts (
	id       {id},
	name     {name} NOT NULL UNIQUE,
	grp      TEXT NOT NULL,
	dials    BOOLEAN NOT NULL,
	added    BIGINT NOT NULL,
	state    TEXT NOT NULL DEFAULT 'silent',
	checked  BIGINT NOT NULL DEFAULT 0,
	changed  BIGINT NOT NULL DEFAULT 0,
	trouble  TEXT NOT NULL DEFAULT '',
	owner    {name} NOT NULL DEFAULT '',
	fence    BIGINT NOT NULL DEFAULT 0,
	seq      BIGINT NOT NULL DEFAULT 0,
	mark     {bytes},
	-- What tells a repeat of the last Record.
	receipt  {bytes},
	-- The last change that was a verdict.
	verdict  BIGINT NOT NULL DEFAULT 0,
	-- The whole piece that the next one follows, or 0, and the bytes of all pieces.
	base     BIGINT NOT NULL DEFAULT 0,
	evidence BIGINT NOT NULL DEFAULT 0
) {roomy};

CREATE TABLE details (
	host     BIGINT PRIMARY KEY REFERENCES hosts ON DELETE CASCADE,
	pem      {bytes} NOT NULL,
	findings TEXT NOT NULL DEFAULT '{}',
	-- The IDs of the last verdict's faults that have no sighting, one after the other.
	unlisted TEXT NOT NULL DEFAULT ''
);

CREATE TABLE states (
	host BIGINT PRIMARY KEY REFERENCES hosts ON DELETE CASCADE,
	data {bytes} NOT NULL
);

CREATE TABLE changes (
	id       {id},
	host     BIGINT NOT NULL REFERENCES hosts ON DELETE CASCADE,
	at       BIGINT NOT NULL,
	state    TEXT NOT NULL,
	previous TEXT NOT NULL,
	trouble  TEXT NOT NULL,
	-- The first and the last piece of the evidence. Without any, base is 0.
	base     BIGINT NOT NULL,
	piece    BIGINT NOT NULL,
	findings TEXT NOT NULL
);
CREATE INDEX changes_host ON changes (host, id, at);

CREATE TABLE pieces (
	host         BIGINT NOT NULL REFERENCES hosts ON DELETE CASCADE,
	seq          BIGINT NOT NULL,
	base         BIGINT NOT NULL,
	-- Later pieces follow this one.
	followed     BOOLEAN NOT NULL,
	size         BIGINT NOT NULL,
	grp          TEXT NOT NULL,
	rules        TEXT NOT NULL,
	nonce        {bytes},
	state_before {bytes},
	data         {bytes} NOT NULL,
	PRIMARY KEY (host, seq)
);

CREATE TABLE blobs (hash {name} PRIMARY KEY, data {bytes} NOT NULL);

-- The three counts sum up the sightings.
CREATE TABLE faults (
	id         {name} PRIMARY KEY,
	first_seen BIGINT NOT NULL,
	last_seen  BIGINT NOT NULL,
	-- When it was last opened, which is the order of the list.
	raised     BIGINT NOT NULL,
	hosts      BIGINT NOT NULL,
	present    BIGINT NOT NULL,
	unacked    BIGINT NOT NULL,
	acked_at   BIGINT NOT NULL DEFAULT 0,
	acked_who  TEXT NOT NULL DEFAULT '',
	acked_why  TEXT NOT NULL DEFAULT '',
	words      TEXT NOT NULL,
	finding    TEXT NOT NULL
);
CREATE INDEX faults_raised ON faults (raised, id);

CREATE TABLE sightings (
	host       BIGINT NOT NULL REFERENCES hosts ON DELETE CASCADE,
	fault      {name} NOT NULL,
	first_seen BIGINT NOT NULL,
	last_seen  BIGINT NOT NULL,
	present    BOOLEAN NOT NULL,
	acked      BOOLEAN NOT NULL,
	change     BIGINT NOT NULL,
	finding    TEXT NOT NULL,
	PRIMARY KEY (host, fault)
);
CREATE INDEX sightings_fault ON sightings (fault);

CREATE TABLE outdated (
	package {name} NOT NULL,
	version {name} NOT NULL,
	host    BIGINT NOT NULL REFERENCES hosts ON DELETE CASCADE,
	newer   TEXT NOT NULL,
	PRIMARY KEY (package, version, host)
);
CREATE INDEX outdated_host ON outdated (host);

CREATE TABLE approvals (
	id            {id},
	digest        {name} NOT NULL,
	at            BIGINT NOT NULL,
	who           TEXT NOT NULL,
	why           TEXT NOT NULL,
	withdrawn_at  BIGINT NOT NULL DEFAULT 0,
	withdrawn_who TEXT NOT NULL DEFAULT '',
	withdrawn_why TEXT NOT NULL DEFAULT ''
);
CREATE UNIQUE INDEX approvals_in_force ON approvals (digest) WHERE withdrawn_at = 0;

CREATE TABLE joins (
	id         {id},
	name       {name} NOT NULL,
	pem_hash   {name} NOT NULL,
	pem        {bytes} NOT NULL,
	address    TEXT NOT NULL,
	note       TEXT NOT NULL,
	first_seen BIGINT NOT NULL,
	last_seen  BIGINT NOT NULL,
	refused    BOOLEAN NOT NULL DEFAULT FALSE,
	UNIQUE (name, pem_hash)
);

-- An address may hold a secret, so only its hash is kept.
CREATE TABLE webhooks (hash {name} PRIMARY KEY, used BIGINT NOT NULL);

CREATE TABLE deliveries (
	id       {id},
	webhook  {name} NOT NULL,
	host     {name} NOT NULL,
	at       BIGINT NOT NULL,
	attempts BIGINT NOT NULL DEFAULT 0,
	-- NULL while an older one of this host and webhook waits.
	due      BIGINT,
	alert    TEXT NOT NULL
);
CREATE INDEX deliveries_queue ON deliveries (webhook, host, id);
CREATE INDEX deliveries_due ON deliveries (webhook, due, id);

CREATE TABLE tokens (
	name      {name} PRIMARY KEY,
	hash      {name} NOT NULL UNIQUE,
	read_only BOOLEAN NOT NULL,
	created   BIGINT NOT NULL
);

CREATE TABLE sessions (
	hash    {name} PRIMARY KEY,
	token   {name} NOT NULL REFERENCES tokens ON DELETE CASCADE,
	expires BIGINT NOT NULL
);

CREATE TABLE secrets (name {name} PRIMARY KEY, data {bytes} NOT NULL);
