"""The catalog's tables. A released migration is never edited: add another."""

from sqlite_utils import Database, Migrations

from labsync.catalog.database.upgrading import fill_ground_peaks

migrations = Migrations("catalog")


@migrations()
def create_tables(db: Database) -> None:
    for statement in _FIRST.split(";"):
        db.execute(statement)


@migrations()
def keep_the_evidence(db: Database) -> None:
    for statement in _SECOND.split(";"):
        db.execute(statement)
    fill_ground_peaks(db)


@migrations()
def one_place_for_each_idea(db: Database) -> None:
    for statement in _THIRD.split(";"):
        db.execute(statement)


_FIRST = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);

CREATE TABLE files (            -- the originals that hold a record, or part of one
    sha256 TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    sender TEXT,
    received TEXT NOT NULL,
    options TEXT NOT NULL,
    options_given TEXT NOT NULL,
    card TEXT,
    record TEXT NOT NULL,
    position INTEGER NOT NULL DEFAULT 0,
    -- Known once it has been read, and used to find its other parts:
    family TEXT,
    start TEXT,
    end TEXT,
    channels TEXT,
    samples_digest TEXT,
    flaws INTEGER
);
CREATE INDEX files_by_record ON files (record);
CREATE INDEX files_by_family ON files (family, start);

CREATE TABLE pairs (            -- files close enough in time to be parts of one record
    first TEXT NOT NULL,
    second TEXT NOT NULL,
    joined INTEGER,             -- null until their waveforms have been compared
    PRIMARY KEY (first, second)
);
CREATE INDEX pairs_by_second ON pairs (second);
CREATE INDEX pairs_waiting ON pairs (first) WHERE joined IS NULL;

CREATE TABLE records (
    id TEXT PRIMARY KEY,        -- the SHA-256 of its first original
    status TEXT NOT NULL,
    name TEXT NOT NULL,
    sender TEXT,
    received TEXT NOT NULL,
    processed TEXT,
    station TEXT NOT NULL,
    time TEXT,                  -- the start, or else its header's earthquake's time
    start TEXT,
    recorded_start TEXT,
    correction_s REAL,
    uncertainty_s REAL,
    time_basis TEXT,
    duration_s REAL,
    sample_rate REAL,
    format TEXT,
    attribute TEXT,
    quality TEXT,
    synthetic INTEGER NOT NULL DEFAULT 0,
    pga REAL,
    pgv REAL,
    pgd REAL,
    latitude REAL,
    longitude REAL,
    earthquake TEXT,
    candidate TEXT,
    link TEXT,
    magnitude REAL,
    epicentral_km REAL,
    hypocentral_km REAL,
    azimuth REAL,
    needs_link INTEGER NOT NULL DEFAULT 0,
    needs_alert INTEGER NOT NULL DEFAULT 0
);
-- It holds all that a search can test, so that none has to read the table's wide rows.
CREATE INDEX records_by_time ON records (
    time, id, station, earthquake, candidate, magnitude, epicentral_km, pga, quality, attribute,
    status, name
);
CREATE INDEX records_by_distance ON records (epicentral_km, pga);
CREATE INDEX records_by_magnitude ON records (magnitude, pga);
CREATE INDEX records_by_station ON records (station, time);
CREATE INDEX records_by_earthquake ON records (earthquake, pga);
CREATE INDEX records_by_candidate ON records (candidate) WHERE candidate NOT NULL;
CREATE INDEX records_by_pga ON records (pga);
CREATE INDEX records_by_arrival ON records (received);
CREATE INDEX records_pending ON records (received) WHERE status = 'pending';
CREATE INDEX records_to_link ON records (time) WHERE needs_link;
CREATE INDEX records_to_alert ON records (id) WHERE needs_alert;

CREATE TABLE results (
    id TEXT PRIMARY KEY REFERENCES records ON DELETE CASCADE,
    inputs TEXT NOT NULL,
    origin TEXT,                -- the earthquake in its header
    findings TEXT NOT NULL,
    body TEXT NOT NULL
);

CREATE TABLE channels (
    record TEXT NOT NULL REFERENCES records ON DELETE CASCADE,
    position INTEGER NOT NULL,
    sensor INTEGER NOT NULL,
    component TEXT,
    azimuth REAL,
    pga REAL NOT NULL,
    pgv REAL NOT NULL,
    pgd REAL NOT NULL,
    period_s REAL,
    PRIMARY KEY (record, position)
) WITHOUT ROWID;

CREATE TABLE edits (number INTEGER PRIMARY KEY, target TEXT, body TEXT);
CREATE INDEX edits_by_target ON edits (target);

CREATE TABLE stations (
    code TEXT NOT NULL,
    start TEXT NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (code, start)
);

CREATE TABLE earthquakes (
    id TEXT PRIMARY KEY,
    source TEXT NOT NULL,       -- "table", "header" or "provisional"
    time TEXT NOT NULL,
    latitude REAL,
    longitude REAL,
    depth_km REAL,
    magnitude REAL,
    magnitude_type TEXT NOT NULL,
    agency TEXT NOT NULL,
    name TEXT NOT NULL,
    agency_id TEXT
);
CREATE INDEX earthquakes_by_time ON earthquakes (time);
CREATE INDEX earthquakes_by_agency_id ON earthquakes (agency_id);

CREATE TABLE revisions (earthquake TEXT NOT NULL, made TEXT NOT NULL, who TEXT NOT NULL, body TEXT);
CREATE INDEX revisions_by_earthquake ON revisions (earthquake);

CREATE TABLE deliveries (
    station TEXT NOT NULL,
    sha256 TEXT NOT NULL,
    received TEXT NOT NULL,
    size INTEGER NOT NULL,
    PRIMARY KEY (station, sha256)
) WITHOUT ROWID;
CREATE INDEX deliveries_by_time ON deliveries (station, received);

CREATE TABLE contacts (station TEXT PRIMARY KEY, first TEXT NOT NULL, last TEXT NOT NULL);

CREATE TABLE recorders (        -- the latest news of each
    station TEXT NOT NULL,
    recorder TEXT NOT NULL,
    reading TEXT,
    clock TEXT,
    PRIMARY KEY (station, recorder)
);

CREATE TABLE series (           -- battery_v, temperature_c and offset_s over time
    station TEXT NOT NULL,
    quantity TEXT NOT NULL,
    recorder TEXT NOT NULL,
    time INTEGER NOT NULL,      -- POSIX seconds
    value REAL NOT NULL,
    PRIMARY KEY (station, quantity, recorder, time)
) WITHOUT ROWID;

CREATE TABLE documents (        -- time corrections, visits and card logs, at their last revision
    station TEXT NOT NULL,
    kind TEXT NOT NULL,
    id TEXT NOT NULL,
    revision INTEGER NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (station, kind, id)
);

CREATE TABLE alarms (
    id TEXT PRIMARY KEY,
    station TEXT NOT NULL,
    recorder TEXT,              -- null if the lab raised it
    level TEXT NOT NULL,
    code TEXT NOT NULL,
    message TEXT NOT NULL,
    message_es TEXT NOT NULL,
    raised TEXT NOT NULL,
    cleared TEXT,
    told INTEGER NOT NULL DEFAULT 0     -- 1 once its raising is alerted, 2 once its clearing is
);
CREATE INDEX alarms_by_station ON alarms (station, raised);
CREATE INDEX alarms_open ON alarms (station) WHERE cleared IS NULL;
CREATE INDEX alarms_to_tell ON alarms (told) WHERE told < 2;

CREATE TABLE notices (id INTEGER PRIMARY KEY, channel TEXT NOT NULL, body TEXT NOT NULL)
"""

_SECOND = """
-- The archive is read again, to fill what is new here.
DELETE FROM meta WHERE key = 'indexed';
INSERT INTO meta SELECT 'upgrading', 'yes' WHERE EXISTS (SELECT 1 FROM meta);

ALTER TABLE files ADD COLUMN identity TEXT;     -- what its header says of its origin
UPDATE files SET identity = (
    SELECT json_extract(body, '$.summary.identity') FROM results WHERE id = record
) WHERE family NOT NULL;
UPDATE files SET family = NULL WHERE identity IS NULL;

CREATE TABLE claims (           -- each station that a file was sent for
    sha256 TEXT NOT NULL,
    station TEXT NOT NULL,
    received TEXT NOT NULL,
    recorder TEXT NOT NULL,     -- its name in the sender's config
    serial TEXT NOT NULL,       -- as the recorder told the sender
    PRIMARY KEY (sha256, station)
) WITHOUT ROWID;
CREATE INDEX claims_by_station ON claims (station);

CREATE TABLE placements (       -- what the edits say of a file
    sha256 TEXT PRIMARY KEY,
    station TEXT,
    withdrawn_by INTEGER,
    upload_undone_by INTEGER,
    options TEXT,               -- from an upload of a file that was known
    options_given TEXT
) WITHOUT ROWID;

ALTER TABLE edits ADD COLUMN undone_by INTEGER;

CREATE TABLE withdrawals (earthquake TEXT NOT NULL, time TEXT NOT NULL, body TEXT NOT NULL);

CREATE TABLE clocks (           -- a recorder's clock, as one computer knows it
    id INTEGER PRIMARY KEY,
    station TEXT NOT NULL,
    computer TEXT NOT NULL,
    recorder TEXT NOT NULL,
    serial TEXT NOT NULL,
    UNIQUE (station, computer, recorder, serial)
);
CREATE TABLE clock_checks (
    clock INTEGER NOT NULL REFERENCES clocks,
    time REAL NOT NULL,         -- POSIX seconds
    card TEXT NOT NULL,         -- the card that it was typed with, if any
    shown REAL NOT NULL,        -- the time by the recorder's clock
    body TEXT NOT NULL,
    PRIMARY KEY (clock, time, card, shown)
) WITHOUT ROWID;
CREATE INDEX clock_checks_by_shown ON clock_checks (clock, shown);
CREATE TABLE corrections (      -- every one that a station worked out for itself
    sha256 TEXT NOT NULL,
    station TEXT NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (sha256, station, body)
) WITHOUT ROWID;
DELETE FROM documents WHERE kind = 'correction';

ALTER TABLE deliveries ADD COLUMN standing TEXT NOT NULL DEFAULT '';
ALTER TABLE contacts ADD COLUMN last_own TEXT;  -- not counting other computers' deliveries
UPDATE contacts SET last_own = last;

ALTER TABLE alarms ADD COLUMN topic TEXT NOT NULL DEFAULT '';
ALTER TABLE alarms ADD COLUMN computer TEXT NOT NULL DEFAULT '';
ALTER TABLE alarms ADD COLUMN by_visitor INTEGER NOT NULL DEFAULT 0;
ALTER TABLE alarms ADD COLUMN since TEXT;       -- when raised, but no later than it arrived
ALTER TABLE alarms ADD COLUMN worded TEXT NOT NULL DEFAULT '';  -- when its text was true
CREATE TABLE checkups (         -- each computer's last look at each topic
    station TEXT NOT NULL,
    voice TEXT NOT NULL,
    recorder TEXT NOT NULL,
    topic TEXT NOT NULL,
    unknown TEXT NOT NULL,
    time TEXT NOT NULL,
    open_alarms TEXT NOT NULL,
    PRIMARY KEY (station, voice, recorder, topic, unknown)
) WITHOUT ROWID;

-- The program or the machine failed on it, not its files.
ALTER TABLE records ADD COLUMN needs_retry INTEGER NOT NULL DEFAULT 0;
CREATE INDEX records_to_retry ON records (needs_retry) WHERE needs_retry;
UPDATE records SET needs_retry = 1 WHERE status = 'failed' AND EXISTS (
    SELECT 1 FROM results, json_each(findings) WHERE results.id = records.id
    AND json_extract(value, '$.code')
        IN ('processing.failed', 'processing.set_aside', 'archive.rotten')
);

CREATE TABLE first_words (      -- a trigger, or a header's peaks, told ahead of the record
    station TEXT NOT NULL,
    recorder TEXT NOT NULL,
    start TEXT NOT NULL,        -- by the recorder's clock
    has_peaks INTEGER NOT NULL,
    received TEXT NOT NULL,
    body TEXT NOT NULL,
    told INTEGER NOT NULL,      -- 1 once it is alerted, 2 when there is no more to say
    PRIMARY KEY (station, recorder, start, has_peaks)
) WITHOUT ROWID;
CREATE INDEX first_words_by_arrival ON first_words (received);
CREATE INDEX first_words_by_told ON first_words (told, received);
CREATE INDEX IF NOT EXISTS records_by_recorded_start ON records (recorded_start);

ALTER TABLE records ADD COLUMN named_time TEXT; -- of the earthquake in its header
ALTER TABLE records ADD COLUMN named_as TEXT;   -- that earthquake, but for its date and hour
CREATE INDEX records_by_named_time ON records (named_time) WHERE named_time NOT NULL;
CREATE INDEX records_by_named_as ON records (named_as) WHERE named_as NOT NULL;
UPDATE records SET needs_link = 1;

CREATE TABLE sightings (        -- strong shaking at one station, until people have been told
    key TEXT PRIMARY KEY,       -- of its notice
    station TEXT NOT NULL,
    time TEXT NOT NULL,
    pga REAL NOT NULL,
    is_preliminary INTEGER NOT NULL,
    seen TEXT NOT NULL,
    is_told INTEGER NOT NULL,   -- then it stays, so that its earthquake is not alerted again
    notice TEXT NOT NULL
);

CREATE TABLE retimings (        -- each record's share of an edit that corrects many
    sha256 TEXT NOT NULL,
    number INTEGER NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (sha256, number)
) WITHOUT ROWID;

ALTER TABLE results ADD COLUMN methods INTEGER; -- that made its numbers, if it has any
UPDATE results SET methods = 1 WHERE id IN (SELECT record FROM channels);
CREATE INDEX results_by_methods ON results (methods);

ALTER TABLE records ADD COLUMN ground_pga REAL; -- of the horizontals at ground level
ALTER TABLE records ADD COLUMN ground_pgv REAL;
DELETE FROM meta WHERE key = 'recipes';
ALTER TABLE records ADD COLUMN vs30 REAL;       -- of its station, at its time
ALTER TABLE records ADD COLUMN site_class TEXT COLLATE NOCASE;
DROP INDEX records_by_time;
CREATE INDEX records_by_time ON records (
    time, id, station, earthquake, candidate, magnitude, epicentral_km, pga, ground_pga, quality,
    attribute, status, name, vs30, site_class, received
);
DROP INDEX records_by_distance;
CREATE INDEX records_by_distance ON records (epicentral_km, pga, ground_pga);
DROP INDEX records_by_magnitude;
CREATE INDEX records_by_magnitude ON records (magnitude, pga, ground_pga);
CREATE INDEX records_by_ground_pga ON records (ground_pga);
CREATE INDEX records_failed ON records (received) WHERE status = 'failed'
"""

LONG_RECORD_S = 600  # as in the index `records_long`, which a query can use only with this value

_THIRD = """
CREATE TABLE association_queue (    -- times near which records must be associated again
    time TEXT PRIMARY KEY
) WITHOUT ROWID;
CREATE TABLE stale_arrays (         -- records that are gone, whose arrays must be deleted
    record TEXT PRIMARY KEY
) WITHOUT ROWID;
INSERT INTO association_queue SELECT value FROM meta WHERE key GLOB 'relink *';
INSERT INTO stale_arrays SELECT value FROM meta WHERE key GLOB 'stale *';
DELETE FROM meta WHERE key GLOB 'relink *' OR key GLOB 'stale *';

ALTER TABLE deliveries RENAME COLUMN standing TO via;
UPDATE deliveries SET via = iif(via = 'other', 'laptop', 'station');
ALTER TABLE files ADD COLUMN via TEXT NOT NULL DEFAULT 'operator';          -- how its name came
ALTER TABLE files ADD COLUMN options_via TEXT NOT NULL DEFAULT 'operator';  -- and its options
UPDATE files SET via = coalesce(
    (SELECT via FROM deliveries d WHERE d.station = sender AND d.sha256 = files.sha256), 'station'
) WHERE sender NOT NULL;
UPDATE files SET options_via = via WHERE options_given NOT GLOB '~*';
UPDATE files SET options_given = ltrim(options_given, '~');
UPDATE placements SET options_given = ltrim(options_given, '~');

CREATE TABLE alerts (           -- a row for each alert and recipient
    id INTEGER PRIMARY KEY,
    recipient TEXT NOT NULL,    -- blank for a pending alert, which waits for a summary
    kind TEXT NOT NULL,
    key TEXT NOT NULL,          -- the id of what it is about
    priority INTEGER NOT NULL,  -- the highest goes first
    pga REAL,                   -- of a pending alert, and zero once its record has refuted it
    queued TEXT NOT NULL,
    sent TEXT,
    body TEXT NOT NULL
);
CREATE INDEX alerts_waiting ON alerts (recipient, priority DESC) WHERE sent IS NULL;
CREATE INDEX alerts_by_sent ON alerts (sent) WHERE sent NOT NULL;
CREATE UNIQUE INDEX alerts_pending ON alerts (key) WHERE recipient = '';
INSERT INTO alerts (recipient, kind, key, priority, pga, queued, sent, body)
SELECT channel, CASE
    WHEN json_type(body, '$.series') NOT NULL THEN 'report'
    WHEN json_type(body, '$.subject') NOT NULL THEN 'summary'
    WHEN json_type(body, '$.preliminary') NOT NULL THEN 'preliminary'
    WHEN json_type(body, '$.record') NOT NULL THEN 'record'
    ELSE 'alarm'
END, json_extract(body, '$.id'), json_type(body, '$.subject') NOT NULL, pga, seen, sent, body FROM (
    SELECT id, channel, body, NULL AS pga, strftime('%Y-%m-%dT%H:%M:%f000Z') AS seen, NULL AS sent
    FROM notices UNION ALL
    SELECT rowid, '', notice, pga, seen, CASE WHEN is_told THEN seen END FROM sightings
) ORDER BY id;
UPDATE alerts SET body = json_set(body, '$.kind', kind);
DROP TABLE notices;
DROP TABLE sightings;

ALTER TABLE results ADD COLUMN versions TEXT;   -- of its products, as JSON, if it has any
UPDATE results SET versions = json_object(
    'motion', methods, 'fourier', methods, 'measures', methods, 'quality', methods,
    'response', methods, 'rotd', methods, 'site_windows', methods
) WHERE methods NOT NULL;
DROP INDEX results_by_methods;
ALTER TABLE results DROP COLUMN methods;
CREATE INDEX results_by_versions ON results (versions);
-- It is processed, but one of its products failed.
ALTER TABLE records ADD COLUMN lacks_product INTEGER NOT NULL DEFAULT 0;
DROP INDEX records_to_retry;
CREATE INDEX records_to_retry ON records (needs_retry, lacks_product)
    WHERE needs_retry OR lacks_product;

-- Findings about a record's time are judged again, so that they agree with its association.
UPDATE records SET needs_link = 1
WHERE id IN (SELECT id FROM results WHERE findings GLOB '*gate.start_*');

ALTER TABLE records ADD COLUMN unreliable_json TEXT NOT NULL DEFAULT '[]';
ALTER TABLE records ADD COLUMN peak_mark TEXT;
ALTER TABLE records ADD COLUMN pgd_mark TEXT;
ALTER TABLE records ADD COLUMN ground_mark TEXT;
-- Every row is derived again at the first write. Until then a doubt marks all of a record's peaks.
DELETE FROM meta WHERE key = 'recipes';
UPDATE records SET peak_mark = 'unreliable', pgd_mark = 'unreliable', ground_mark = 'unreliable'
WHERE quality = 'doubtful';

ALTER TABLE records ADD COLUMN review TEXT;     -- an analyst's verdict on the whole record
ALTER TABLE records ADD COLUMN reviews_json TEXT NOT NULL DEFAULT '[]';
ALTER TABLE records ADD COLUMN needs_review INTEGER NOT NULL DEFAULT 0;
UPDATE records SET needs_review = 1 WHERE quality = 'doubtful';
CREATE INDEX records_reviewed ON records (review, id) WHERE review NOT NULL;
CREATE INDEX records_to_review ON records (earthquake, ground_pga, pga, id, needs_review, status)
    WHERE needs_review AND status = 'processed';

-- The peak that a station's delivery announced, which orders the processing queue.
ALTER TABLE records ADD COLUMN expected_pga REAL;
CREATE INDEX records_urgent ON records (status, received, expected_pga)
    WHERE status = 'pending' AND expected_pga NOT NULL;

CREATE INDEX records_unreliable ON records (unreliable_json) WHERE unreliable_json != '[]';
ALTER TABLE records ADD COLUMN out_of_line INTEGER NOT NULL DEFAULT 0;
CREATE INDEX records_out_of_line ON records (out_of_line) WHERE out_of_line;
-- One record of each earthquake is associated again, so that its stations' peaks are compared.
UPDATE records SET needs_link = 1 WHERE id IN (
    SELECT min(id) FROM records WHERE earthquake NOT NULL GROUP BY earthquake
    HAVING count(*) > 2 AND max(ground_pga) > 25 * min(ground_pga)
);

ALTER TABLE records ADD COLUMN trigger_s REAL;  -- from its start, as is the next
ALTER TABLE records ADD COLUMN peak_s REAL;     -- its strongest shaking, as recorded
ALTER TABLE records ADD COLUMN peak_gal REAL;
CREATE INDEX records_long ON records (time, duration_s) WHERE duration_s > 600;
CREATE TABLE header_spans (         -- where the earthquake that a header names is looked for
    first TEXT NOT NULL,
    last TEXT NOT NULL,
    record TEXT NOT NULL,
    PRIMARY KEY (first, last, record)
) WITHOUT ROWID;
CREATE INDEX header_spans_by_record ON header_spans (record);
CREATE TABLE changed_origins (      -- solutions that came or went since the last association
    body TEXT PRIMARY KEY
) WITHOUT ROWID;
UPDATE records SET needs_link = 1;

-- From the station table, or else from the record's header.
ALTER TABLE records ADD COLUMN station_name TEXT NOT NULL DEFAULT '';
ALTER TABLE records ADD COLUMN soil TEXT NOT NULL DEFAULT '';
ALTER TABLE records ADD COLUMN soil_kind TEXT;
ALTER TABLE records ADD COLUMN network TEXT NOT NULL DEFAULT '';
ALTER TABLE records ADD COLUMN owner TEXT NOT NULL DEFAULT '';
ALTER TABLE records ADD COLUMN licence TEXT NOT NULL DEFAULT '';
ALTER TABLE records ADD COLUMN citation TEXT NOT NULL DEFAULT '';
CREATE INDEX records_by_network ON records (network, station);
CREATE INDEX records_by_owner ON records (owner, station);
CREATE INDEX records_sent_by_another ON records (sender) WHERE sender != station;
CREATE INDEX records_by_site ON records (station, station_name, soil, soil_kind);
CREATE INDEX files_by_network ON files (
    json_extract(identity, '$.stated'), json_extract(identity, '$.network')
) WHERE json_extract(identity, '$.network') != '';
CREATE INDEX records_by_shaking ON records (earthquake, ground_pga, quality, ground_mark);

ALTER TABLE records ADD COLUMN recorder_serial TEXT NOT NULL DEFAULT '';    -- by its header
ALTER TABLE records ADD COLUMN recorder_model TEXT NOT NULL DEFAULT '';
CREATE INDEX records_by_recorder ON records (station, recorder_serial, recorder_model, time)
    WHERE recorder_serial != '';
CREATE INDEX documents_of_cards ON documents (station) WHERE kind = 'card';
CREATE INDEX documents_with_actions ON documents (station)
    WHERE kind = 'visit' AND json_array_length(body, '$.actions');

ALTER TABLE edits RENAME TO edits_before;
CREATE TABLE edits (
    number INTEGER PRIMARY KEY,
    kind TEXT,
    made TEXT,
    who TEXT,
    target TEXT,
    undone_by INTEGER,
    size INTEGER NOT NULL DEFAULT 0,    -- the length of its list
    summary TEXT,                       -- its body with short lists, or null until it is applied
    body TEXT                           -- last, so that a long one need not be read
);
INSERT INTO edits (number, kind, target, undone_by, body)
SELECT number, json_extract(body, '$.kind'), target, undone_by, body FROM edits_before;
DROP TABLE edits_before;
CREATE INDEX edits_by_target ON edits (target);
CREATE INDEX edits_by_kind ON edits (kind);
CREATE INDEX edits_undone ON edits (undone_by) WHERE undone_by NOT NULL;
CREATE INDEX edits_to_apply ON edits (number) WHERE summary IS NULL;
ALTER TABLE retimings RENAME TO edit_parts;     -- of an entry that has several targets
ALTER TABLE edit_parts RENAME COLUMN sha256 TO target;
CREATE INDEX edit_parts_by_number ON edit_parts (number);

CREATE TABLE listings (         -- each row of the earthquake lists in force
    place INTEGER PRIMARY KEY,  -- its entry's number times 2^32, plus its index
    earthquake TEXT,            -- that it is about
    is_news INTEGER NOT NULL,   -- it changed that earthquake
    body TEXT NOT NULL
);
CREATE INDEX listings_by_earthquake ON listings (earthquake);
CREATE TABLE listing_keys (     -- each row's minute and agency's id
    key NOT NULL,
    place INTEGER NOT NULL,
    PRIMARY KEY (key, place)
) WITHOUT ROWID;
DROP TABLE revisions;
CREATE VIEW revisions AS
SELECT place AS rowid, earthquake, made, who, json_extract(l.body, '$.origin') AS body
FROM listings l JOIN edits ON number = place >> 32 WHERE is_news;
ALTER TABLE withdrawals ADD COLUMN place INTEGER NOT NULL DEFAULT 0;
CREATE INDEX withdrawals_by_time ON withdrawals (time);

CREATE TABLE readings (         -- what each record says of its sensors
    record TEXT PRIMARY KEY REFERENCES records ON DELETE CASCADE,
    station TEXT NOT NULL,
    time TEXT,                  -- null if it cannot be believed
    received TEXT NOT NULL,
    body TEXT NOT NULL,
    is_routine INTEGER NOT NULL -- neither a test nor strong shaking
);
CREATE INDEX readings_by_station ON readings (station, time, record, is_routine);
CREATE TABLE tests (            -- how each functional test ended
    record TEXT PRIMARY KEY REFERENCES readings ON DELETE CASCADE,
    verdict TEXT NOT NULL,
    body TEXT NOT NULL          -- each channel against its reference
);
CREATE TABLE battery_weeks (    -- each week's highest voltage in the status reports
    station TEXT NOT NULL,
    week INTEGER NOT NULL,      -- since the first Monday of 1970
    is_off_charger INTEGER NOT NULL,
    volts REAL NOT NULL,
    time INTEGER NOT NULL,      -- POSIX seconds
    charging INTEGER,
    temperature_c REAL,
    PRIMARY KEY (station, week, is_off_charger)
) WITHOUT ROWID;
INSERT INTO battery_weeks SELECT station, (time - 345600) / 604800 AS week, 0, max(value), time,
    NULL, NULL
FROM series WHERE quantity = 'battery_v' GROUP BY station, week;
CREATE TABLE sensor_states (    -- what each station's sensors and battery were last judged to be
    station TEXT PRIMARY KEY,
    due TEXT,                   -- when to judge it again, if anything has changed
    marks INTEGER NOT NULL DEFAULT 0,   -- counts those changes
    basis TEXT,                 -- its codes and its equipment's changes at that time
    faults TEXT NOT NULL DEFAULT '[]',
    comparisons TEXT NOT NULL DEFAULT '{}'  -- of its tests' pulses, so that each is made once
);
CREATE INDEX sensor_states_due ON sensor_states (due) WHERE due NOT NULL;
INSERT INTO sensor_states (station, due) SELECT station, '' FROM contacts;
"""
