-- A board of format 1, as the first release wrote it: with a finished, a waiting and a queued run,
-- and a half-filled join. Never edit it.

    BEGIN;
    SET LOCAL lock_timeout = '30s';
    SET LOCAL idle_in_transaction_session_timeout = '30s';
    SELECT pg_advisory_xact_lock(
      ('x' || encode(sha224((current_database() || '.pgboss.format_1_jobs')::bytea), 'hex'))::bit(64)::bigint
  );

    CREATE SCHEMA IF NOT EXISTS format_1_jobs
  ;

    CREATE TYPE format_1_jobs.job_state AS ENUM (
      'created',
      'retry',
      'active',
      'completed',
      'cancelled',
      'failed'
    )
  ;

    CREATE TABLE format_1_jobs.version (
      version int primary key,
      maintained_on timestamp with time zone,
      cron_on timestamp with time zone,
      monitored_on timestamp with time zone
    )
  ;

    CREATE TABLE format_1_jobs.queue (
      name text,
      policy text,
      retry_limit int,
      retry_delay int,
      retry_backoff bool,
      expire_seconds int,
      retention_minutes int,
      dead_letter text REFERENCES format_1_jobs.queue (name),
      partition_name text,
      created_on timestamp with time zone not null default now(),
      updated_on timestamp with time zone not null default now(),
      PRIMARY KEY (name)
    )
  ;

    CREATE TABLE format_1_jobs.schedule (
      name text REFERENCES format_1_jobs.queue ON DELETE CASCADE,
      cron text not null,
      timezone text,
      data jsonb,
      options jsonb,
      created_on timestamp with time zone not null default now(),
      updated_on timestamp with time zone not null default now(),
      PRIMARY KEY (name)
    )
  ;

    CREATE TABLE format_1_jobs.subscription (
      event text not null,
      name text not null REFERENCES format_1_jobs.queue ON DELETE CASCADE,
      created_on timestamp with time zone not null default now(),
      updated_on timestamp with time zone not null default now(),
      PRIMARY KEY(event, name)
    )
  ;

    CREATE TABLE format_1_jobs.job (
      id uuid not null default gen_random_uuid(),
      name text not null,
      priority integer not null default(0),
      data jsonb,
      state format_1_jobs.job_state not null default('created'),
      retry_limit integer not null default(2),
      retry_count integer not null default(0),
      retry_delay integer not null default(0),
      retry_backoff boolean not null default false,
      start_after timestamp with time zone not null default now(),
      started_on timestamp with time zone,
      singleton_key text,
      singleton_on timestamp without time zone,
      expire_in interval not null default interval '15 minutes',
      created_on timestamp with time zone not null default now(),
      completed_on timestamp with time zone,
      keep_until timestamp with time zone NOT NULL default now() + interval '14 days',
      output jsonb,
      dead_letter text,
      policy text
    ) PARTITION BY LIST (name)
  ;
ALTER TABLE format_1_jobs.job ADD PRIMARY KEY (name, id);
CREATE TABLE format_1_jobs.archive (LIKE format_1_jobs.job);
ALTER TABLE format_1_jobs.archive ADD PRIMARY KEY (name, id);
ALTER TABLE format_1_jobs.archive ADD archived_on timestamptz NOT NULL DEFAULT now();
CREATE INDEX archive_i1 ON format_1_jobs.archive(archived_on);

    CREATE FUNCTION format_1_jobs.create_queue(queue_name text, options json)
    RETURNS VOID AS
    $$
    DECLARE
      table_name varchar := 'j' || encode(sha224(queue_name::bytea), 'hex');
      queue_created_on timestamptz;
    BEGIN

      WITH q as (
      INSERT INTO format_1_jobs.queue (
        name,
        policy,
        retry_limit,
        retry_delay,
        retry_backoff,
        expire_seconds,
        retention_minutes,
        dead_letter,
        partition_name
      )
      VALUES (
        queue_name,
        options->>'policy',
        (options->>'retryLimit')::int,
        (options->>'retryDelay')::int,
        (options->>'retryBackoff')::bool,
        (options->>'expireInSeconds')::int,
        (options->>'retentionMinutes')::int,
        options->>'deadLetter',
        table_name
      )
      ON CONFLICT DO NOTHING
      RETURNING created_on
      )
      SELECT created_on into queue_created_on from q;

      IF queue_created_on IS NULL THEN
        RETURN;
      END IF;

      EXECUTE format('CREATE TABLE format_1_jobs.%I (LIKE format_1_jobs.job INCLUDING DEFAULTS)', table_name);

      EXECUTE format('ALTER TABLE format_1_jobs.%1$I ADD PRIMARY KEY (name, id)', table_name);
      EXECUTE format('ALTER TABLE format_1_jobs.%1$I ADD CONSTRAINT q_fkey FOREIGN KEY (name) REFERENCES format_1_jobs.queue (name) ON DELETE RESTRICT DEFERRABLE INITIALLY DEFERRED', table_name);
      EXECUTE format('ALTER TABLE format_1_jobs.%1$I ADD CONSTRAINT dlq_fkey FOREIGN KEY (dead_letter) REFERENCES format_1_jobs.queue (name) ON DELETE RESTRICT DEFERRABLE INITIALLY DEFERRED', table_name);
      EXECUTE format('CREATE UNIQUE INDEX %1$s_i1 ON format_1_jobs.%1$I (name, COALESCE(singleton_key, '''')) WHERE state = ''created'' AND policy = ''short''', table_name);
      EXECUTE format('CREATE UNIQUE INDEX %1$s_i2 ON format_1_jobs.%1$I (name, COALESCE(singleton_key, '''')) WHERE state = ''active'' AND policy = ''singleton''', table_name);
      EXECUTE format('CREATE UNIQUE INDEX %1$s_i3 ON format_1_jobs.%1$I (name, state, COALESCE(singleton_key, '''')) WHERE state <= ''active'' AND policy = ''stately''', table_name);
      EXECUTE format('CREATE UNIQUE INDEX %1$s_i4 ON format_1_jobs.%1$I (name, singleton_on, COALESCE(singleton_key, '''')) WHERE state <> ''cancelled'' AND singleton_on IS NOT NULL', table_name);
      EXECUTE format('CREATE INDEX %1$s_i5 ON format_1_jobs.%1$I (name, start_after) INCLUDE (priority, created_on, id) WHERE state < ''active''', table_name);

      EXECUTE format('ALTER TABLE format_1_jobs.%I ADD CONSTRAINT cjc CHECK (name=%L)', table_name, queue_name);
      EXECUTE format('ALTER TABLE format_1_jobs.job ATTACH PARTITION format_1_jobs.%I FOR VALUES IN (%L)', table_name, queue_name);
    END;
    $$
    LANGUAGE plpgsql;
  ;

    CREATE FUNCTION format_1_jobs.delete_queue(queue_name text)
    RETURNS VOID AS
    $$
    DECLARE
      table_name varchar;
    BEGIN
      WITH deleted as (
        DELETE FROM format_1_jobs.queue
        WHERE name = queue_name
        RETURNING partition_name
      )
      SELECT partition_name from deleted INTO table_name;

      EXECUTE format('DROP TABLE IF EXISTS format_1_jobs.%I', table_name);
    END;
    $$
    LANGUAGE plpgsql;
  ;
INSERT INTO format_1_jobs.version(version) VALUES ('24');
    COMMIT;

CREATE SCHEMA format_1;
    CREATE TABLE format_1.flock_format (version integer NOT NULL);
    INSERT INTO format_1.flock_format VALUES (0);

    -- The newest log position and seq, and how often the table of consumers has changed.
    CREATE TABLE format_1.head (position bigint NOT NULL, seq bigint NOT NULL, roster bigint NOT NULL);
    INSERT INTO format_1.head VALUES (0, 0, 0);

    CREATE TABLE format_1.artifacts (
      seq bigint PRIMARY KEY,
      id text COLLATE "C" NOT NULL UNIQUE,
      type text COLLATE "C" NOT NULL,
      produced_by text NOT NULL,
      correlation_id text COLLATE "C" NOT NULL,
      created_at float8 NOT NULL,
      idempotency_key text,
      key_hash text COLLATE "C", -- of the type and the key, which together can be too long for an index
      tags text,
      envelope text NOT NULL,
      metadata bytea,
      payload bytea NOT NULL
    );
    CREATE INDEX ON format_1.artifacts (type, seq);
    CREATE INDEX ON format_1.artifacts (correlation_id);
    CREATE INDEX ON format_1.artifacts (created_at);
    CREATE UNIQUE INDEX ON format_1.artifacts (key_hash) WHERE key_hash IS NOT NULL;

    CREATE TABLE format_1.runs (
      position bigint GENERATED BY DEFAULT AS IDENTITY,
      id text COLLATE "C" PRIMARY KEY,
      agent text COLLATE "C" NOT NULL,
      subscription text,
      correlation_id text COLLATE "C" NOT NULL,
      status text COLLATE "C" NOT NULL,
      due_at float8,
      ended_at float8,
      inputs jsonb NOT NULL,
      detail text NOT NULL
    );
    CREATE INDEX ON format_1.runs (correlation_id);
    CREATE INDEX ON format_1.runs USING gin (inputs) WITH (gin_pending_list_limit = 256);
    CREATE INDEX ON format_1.runs (status, agent, due_at) WHERE status IN ('queued', 'waiting', 'failed');
    CREATE INDEX ON format_1.runs (ended_at) WHERE inputs = '[]';

    CREATE TABLE format_1.deliveries (
      position bigint GENERATED BY DEFAULT AS IDENTITY,
      id text COLLATE "C" PRIMARY KEY,
      artifact_id text COLLATE "C" NOT NULL,
      agent text COLLATE "C" NOT NULL,
      subscription text,
      at float8 NOT NULL,
      entry bigint NOT NULL -- the log position that its leader has to reach
    );
    CREATE INDEX ON format_1.deliveries (artifact_id);
    CREATE INDEX ON format_1.deliveries (agent, entry);

    CREATE TABLE format_1.drops (
      position bigint GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY,
      artifact_id text COLLATE "C" NOT NULL,
      agent text NOT NULL,
      correlation_id text COLLATE "C" NOT NULL,
      reason text NOT NULL
    );
    CREATE INDEX ON format_1.drops (artifact_id);
    CREATE INDEX ON format_1.drops (correlation_id);

    CREATE TABLE format_1.state (
      position bigint GENERATED BY DEFAULT AS IDENTITY,
      id text COLLATE "C" PRIMARY KEY, -- a hash of the next three
      scope text NOT NULL,
      owner text COLLATE "C" NOT NULL,
      key text NOT NULL,
      value bytea NOT NULL
    );

    CREATE TABLE format_1.log (
      position bigint PRIMARY KEY,
      token uuid NOT NULL UNIQUE, -- the same in every attempt at one transaction
      attempt integer NOT NULL,
      seq bigint NOT NULL, -- the board's newest after it
      written_at timestamptz NOT NULL DEFAULT now(),
      artifacts text NOT NULL,
      body text NOT NULL
    );

    CREATE TABLE format_1.consumers (agent text PRIMARY KEY, types jsonb NOT NULL);
    CREATE TABLE format_1.members (
      id uuid PRIMARY KEY,
      host text NOT NULL,
      pid integer NOT NULL,
      renewed_at timestamptz NOT NULL,
      lease interval NOT NULL,
      position bigint NOT NULL,
      closing boolean NOT NULL,
      offers jsonb NOT NULL
    );
    CREATE TABLE format_1.leaders (
      agent text COLLATE "C" PRIMARY KEY,
      member uuid NOT NULL REFERENCES format_1.members ON DELETE CASCADE,
      term bigint GENERATED BY DEFAULT AS IDENTITY,
      matched bigint NOT NULL DEFAULT 0
    );
    CREATE TABLE format_1.holds (
      run text COLLATE "C" PRIMARY KEY,
      agent text COLLATE "C" NOT NULL,
      member uuid NOT NULL
    );
    CREATE INDEX ON format_1.holds (agent);

    -- A later format may replace this, to let an older release go on writing.
    CREATE FUNCTION format_1.expect_format(known integer) RETURNS void LANGUAGE plpgsql AS $$
    BEGIN
      IF (SELECT version FROM format_1.flock_format) > known THEN
        RAISE EXCEPTION 'the board has a newer format' USING ERRCODE = 'FL002';
      END IF;
    END $$;

    CREATE FUNCTION format_1.expect(holds boolean) RETURNS void LANGUAGE plpgsql AS $$
    BEGIN
      IF NOT holds THEN
        RAISE EXCEPTION 'another process was first; the commit will be tried again' USING ERRCODE = 'FL001';
      END IF;
    END $$;

    -- In the order in which pg-boss fetches, which would otherwise sort the whole backlog each time.
    CREATE INDEX IF NOT EXISTS flock_next ON format_1_jobs.job (name, priority DESC, created_on, id)
      WHERE state < 'active';

DELETE FROM format_1.head;
DELETE FROM format_1.flock_format;
SELECT format_1_jobs.create_queue('agent_092c79e8f80e559e404bcf660c48f352', '{"policy":"standard"}');
SELECT format_1_jobs.create_queue('agent_c974e17b8e7321ce8c12983de3d0ed4a', '{"policy":"standard"}');
SELECT format_1_jobs.create_queue('agent_38a81e87e79631e602bf5fbd307ce2fc', '{"policy":"standard"}');
INSERT INTO format_1.flock_format SELECT * FROM json_populate_record(NULL::format_1.flock_format, '{"version":1}');
INSERT INTO format_1.head SELECT * FROM json_populate_record(NULL::format_1.head, '{"position":9,"seq":7,"roster":1}');
INSERT INTO format_1.artifacts SELECT * FROM json_populate_record(NULL::format_1.artifacts, '{"seq":1,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e000","type":"A","produced_by":"external","correlation_id":"01a29116-24ac-77f5-9c61-5b74b0d7e000","created_at":1797730477228,"idempotency_key":"first","key_hash":"2d2f7b287f01935c1e6b5f38415fc0d8","tags":"[\"old\"]","envelope":"{}","metadata":"\\xd9d9f7a163626967c24101","payload":"\\x7b226e223a307d"}');
INSERT INTO format_1.artifacts SELECT * FROM json_populate_record(NULL::format_1.artifacts, '{"seq":2,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e002","type":"B","produced_by":"echo","correlation_id":"01a29116-24ac-77f5-9c61-5b74b0d7e000","created_at":1797730477382,"idempotency_key":null,"key_hash":null,"tags":null,"envelope":"{\"parents\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e000\"],\"trail\":[[\"A\",\"01a29116-24ac-77f5-9c61-5b74b0d7e000\"]]}","metadata":null,"payload":"\\x7b226e223a307d"}');
INSERT INTO format_1.artifacts SELECT * FROM json_populate_record(NULL::format_1.artifacts, '{"seq":3,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e004","type":"C","produced_by":"external","correlation_id":"01a29116-24ac-77f5-9c61-5b74b0d7e004","created_at":1797730477422,"idempotency_key":null,"key_hash":null,"tags":null,"envelope":"{}","metadata":null,"payload":"\\x7b226e223a307d"}');
INSERT INTO format_1.artifacts SELECT * FROM json_populate_record(NULL::format_1.artifacts, '{"seq":4,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e007","type":"D","produced_by":"gate","correlation_id":"01a29116-24ac-77f5-9c61-5b74b0d7e004","created_at":1797730477565,"idempotency_key":null,"key_hash":null,"tags":null,"envelope":"{\"parents\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e002\",\"01a29116-24ac-77f5-9c61-5b74b0d7e004\"],\"trail\":[[\"C\",\"01a29116-24ac-77f5-9c61-5b74b0d7e004\"],[\"B\",\"01a29116-24ac-77f5-9c61-5b74b0d7e002\"],[\"A\",\"01a29116-24ac-77f5-9c61-5b74b0d7e000\"]]}","metadata":null,"payload":"\\x7b226e223a307d"}');
INSERT INTO format_1.artifacts SELECT * FROM json_populate_record(NULL::format_1.artifacts, '{"seq":5,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e009","type":"A","produced_by":"external","correlation_id":"01a29116-24ac-77f5-9c61-5b74b0d7e009","created_at":1797730477675,"idempotency_key":null,"key_hash":null,"tags":null,"envelope":"{}","metadata":null,"payload":"\\x7b226e223a317d"}');
INSERT INTO format_1.artifacts SELECT * FROM json_populate_record(NULL::format_1.artifacts, '{"seq":6,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e00b","type":"B","produced_by":"echo","correlation_id":"01a29116-24ac-77f5-9c61-5b74b0d7e009","created_at":1797730477689,"idempotency_key":null,"key_hash":null,"tags":null,"envelope":"{\"parents\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e009\"],\"trail\":[[\"A\",\"01a29116-24ac-77f5-9c61-5b74b0d7e009\"]]}","metadata":null,"payload":"\\x7b226e223a317d"}');
INSERT INTO format_1.artifacts SELECT * FROM json_populate_record(NULL::format_1.artifacts, '{"seq":7,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e00d","type":"A","produced_by":"external","correlation_id":"01a29116-24ac-77f5-9c61-5b74b0d7e00d","created_at":1797730477720,"idempotency_key":null,"key_hash":null,"tags":null,"envelope":"{}","metadata":null,"payload":"\\x7b226e223a327d"}');
INSERT INTO format_1.runs SELECT * FROM json_populate_record(NULL::format_1.runs, '{"position":1,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e001","agent":"echo","subscription":"\\\"A\\\"","correlation_id":"01a29116-24ac-77f5-9c61-5b74b0d7e000","status":"completed","due_at":null,"ended_at":1797730477382,"inputs":["01a29116-24ac-77f5-9c61-5b74b0d7e000"],"detail":"{\"subscription\":\"\\\"A\\\"\",\"trigger\":{\"type\":\"artifact\"},\"outputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e002\"],\"attempts\":1,\"startedAt\":1797730477380}"}');
INSERT INTO format_1.runs SELECT * FROM json_populate_record(NULL::format_1.runs, '{"position":3,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e006","agent":"gate","subscription":"\\\"B\\\"+\\\"C\\\"","correlation_id":"01a29116-24ac-77f5-9c61-5b74b0d7e004","status":"completed","due_at":null,"ended_at":1797730477565,"inputs":["01a29116-24ac-77f5-9c61-5b74b0d7e002", "01a29116-24ac-77f5-9c61-5b74b0d7e004"],"detail":"{\"subscription\":\"\\\"B\\\"+\\\"C\\\"\",\"trigger\":{\"type\":\"artifact\"},\"outputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e007\"],\"attempts\":1,\"startedAt\":1797730477564}"}');
INSERT INTO format_1.runs SELECT * FROM json_populate_record(NULL::format_1.runs, '{"position":5,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e008","agent":"person","subscription":"\\\"D\\\"","correlation_id":"01a29116-24ac-77f5-9c61-5b74b0d7e004","status":"waiting","due_at":null,"ended_at":1797730477632,"inputs":["01a29116-24ac-77f5-9c61-5b74b0d7e007"],"detail":"{\"subscription\":\"\\\"D\\\"\",\"trigger\":{\"type\":\"artifact\"},\"outputs\":[],\"attempts\":1,\"startedAt\":1797730477632}"}');
INSERT INTO format_1.runs SELECT * FROM json_populate_record(NULL::format_1.runs, '{"position":7,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e00a","agent":"echo","subscription":"\\\"A\\\"","correlation_id":"01a29116-24ac-77f5-9c61-5b74b0d7e009","status":"completed","due_at":null,"ended_at":1797730477689,"inputs":["01a29116-24ac-77f5-9c61-5b74b0d7e009"],"detail":"{\"subscription\":\"\\\"A\\\"\",\"trigger\":{\"type\":\"artifact\"},\"outputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e00b\"],\"attempts\":1,\"startedAt\":1797730477689}"}');
INSERT INTO format_1.runs SELECT * FROM json_populate_record(NULL::format_1.runs, '{"position":9,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e00e","agent":"echo","subscription":"\\\"A\\\"","correlation_id":"01a29116-24ac-77f5-9c61-5b74b0d7e00d","status":"queued","due_at":null,"ended_at":null,"inputs":["01a29116-24ac-77f5-9c61-5b74b0d7e00d"],"detail":"{\"subscription\":\"\\\"A\\\"\",\"trigger\":{\"type\":\"artifact\"},\"outputs\":[],\"attempts\":0}"}');
INSERT INTO format_1.deliveries SELECT * FROM json_populate_record(NULL::format_1.deliveries, '{"position":3,"id":"01a29116-24ac-77f5-9c61-5b74b0d7e00c","artifact_id":"01a29116-24ac-77f5-9c61-5b74b0d7e00b","agent":"gate","subscription":"\\\"B\\\"+\\\"C\\\"","at":1797730477689,"entry":8}');
INSERT INTO format_1.state SELECT * FROM json_populate_record(NULL::format_1.state, '{"position":1,"id":"887d7b732e3f72d4c53d096650b9b00f","scope":"agent","owner":"echo","key":"memory:seen","value":"\\x5b302c315d"}');
INSERT INTO format_1.log SELECT * FROM json_populate_record(NULL::format_1.log, '{"position":1,"token":"b1880997-2547-4618-8ddd-e80979bfdac5","attempt":0,"seq":1,"written_at":"2026-12-20T01:34:37.323976+00:00","artifacts":"[{\"seq\":1,\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e000\",\"type\":\"A\",\"produced_by\":\"external\",\"correlation_id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e000\",\"created_at\":1797730477228,\"idempotency_key\":\"first\",\"tags\":\"[\\\"old\\\"]\",\"envelope\":\"{}\",\"metadata\":\"2dn3oWNiaWfCQQE=\",\"payload\":\"eyJuIjowfQ==\",\"key_hash\":\"2d2f7b287f01935c1e6b5f38415fc0d8\"}]","body":"{\"changes\":[{\"artifacts\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e000\"],\"queue\":[{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e001\",\"agent\":\"echo\",\"subscription\":\"\\\"A\\\"\",\"correlationId\":\"01a29116-24ac-77f5-9c61-5b74b0d7e000\",\"inputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e000\"],\"trigger\":{\"type\":\"artifact\"}}]}],\"older\":[]}"}');
INSERT INTO format_1.log SELECT * FROM json_populate_record(NULL::format_1.log, '{"position":2,"token":"308874f9-544d-4138-abe5-7670ea12616c","attempt":0,"seq":2,"written_at":"2026-12-20T01:34:37.38282+00:00","artifacts":"[{\"seq\":1,\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e002\",\"type\":\"B\",\"produced_by\":\"echo\",\"correlation_id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e000\",\"created_at\":1797730477382,\"idempotency_key\":null,\"tags\":null,\"envelope\":\"{\\\"parents\\\":[\\\"01a29116-24ac-77f5-9c61-5b74b0d7e000\\\"],\\\"trail\\\":[[\\\"A\\\",\\\"01a29116-24ac-77f5-9c61-5b74b0d7e000\\\"]]}\",\"metadata\":null,\"payload\":\"eyJuIjowfQ==\",\"key_hash\":null}]","body":"{\"changes\":[{\"artifacts\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e002\"],\"open\":[{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e003\",\"artifact\":\"01a29116-24ac-77f5-9c61-5b74b0d7e002\",\"agent\":\"gate\",\"subscription\":\"\\\"B\\\"+\\\"C\\\"\",\"at\":1797730477382}],\"run\":{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e001\",\"agent\":\"echo\",\"subscription\":\"\\\"A\\\"\",\"correlationId\":\"01a29116-24ac-77f5-9c61-5b74b0d7e000\",\"trigger\":{\"type\":\"artifact\"},\"status\":\"completed\",\"inputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e000\"],\"outputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e002\"],\"attempts\":1,\"startedAt\":1797730477380,\"endedAt\":1797730477382},\"from\":\"queued\"}],\"older\":[]}"}');
INSERT INTO format_1.log SELECT * FROM json_populate_record(NULL::format_1.log, '{"position":3,"token":"1be9ec72-6f2e-4557-aa82-86d67bf50fc9","attempt":0,"seq":3,"written_at":"2026-12-20T01:34:37.422737+00:00","artifacts":"[{\"seq\":1,\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e004\",\"type\":\"C\",\"produced_by\":\"external\",\"correlation_id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e004\",\"created_at\":1797730477422,\"idempotency_key\":null,\"tags\":null,\"envelope\":\"{}\",\"metadata\":null,\"payload\":\"eyJuIjowfQ==\",\"key_hash\":null}]","body":"{\"changes\":[{\"artifacts\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e004\"],\"open\":[{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e005\",\"artifact\":\"01a29116-24ac-77f5-9c61-5b74b0d7e004\",\"agent\":\"gate\",\"subscription\":\"\\\"B\\\"+\\\"C\\\"\",\"at\":1797730477422}]}],\"older\":[]}"}');
INSERT INTO format_1.log SELECT * FROM json_populate_record(NULL::format_1.log, '{"position":4,"token":"16d8444d-c8ec-49ab-ab24-072e3f1d7210","attempt":0,"seq":3,"written_at":"2026-12-20T01:34:37.482155+00:00","artifacts":"[]","body":"{\"changes\":[{\"settle\":[{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e003\",\"artifact\":\"01a29116-24ac-77f5-9c61-5b74b0d7e002\",\"agent\":\"gate\",\"subscription\":\"\\\"B\\\"+\\\"C\\\"\",\"at\":1797730477382},{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e005\",\"artifact\":\"01a29116-24ac-77f5-9c61-5b74b0d7e004\",\"agent\":\"gate\",\"subscription\":\"\\\"B\\\"+\\\"C\\\"\",\"at\":1797730477422}],\"queue\":[{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e006\",\"agent\":\"gate\",\"subscription\":\"\\\"B\\\"+\\\"C\\\"\",\"correlationId\":\"01a29116-24ac-77f5-9c61-5b74b0d7e004\",\"inputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e002\",\"01a29116-24ac-77f5-9c61-5b74b0d7e004\"],\"trigger\":{\"type\":\"artifact\"}}]}],\"older\":[{\"seq\":2,\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e002\",\"type\":\"B\",\"produced_by\":\"echo\",\"correlation_id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e000\",\"created_at\":1797730477382,\"idempotency_key\":null,\"tags\":null,\"envelope\":\"{\\\"parents\\\":[\\\"01a29116-24ac-77f5-9c61-5b74b0d7e000\\\"],\\\"trail\\\":[[\\\"A\\\",\\\"01a29116-24ac-77f5-9c61-5b74b0d7e000\\\"]]}\",\"metadata\":null,\"payload\":\"bnVsbA==\",\"key_hash\":null},{\"seq\":3,\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e004\",\"type\":\"C\",\"produced_by\":\"external\",\"correlation_id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e004\",\"created_at\":1797730477422,\"idempotency_key\":null,\"tags\":null,\"envelope\":\"{}\",\"metadata\":null,\"payload\":\"bnVsbA==\",\"key_hash\":null}]}"}');
INSERT INTO format_1.log SELECT * FROM json_populate_record(NULL::format_1.log, '{"position":5,"token":"39a1408a-ca20-4d6c-af82-6722dd8b4688","attempt":0,"seq":4,"written_at":"2026-12-20T01:34:37.596397+00:00","artifacts":"[{\"seq\":1,\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e007\",\"type\":\"D\",\"produced_by\":\"gate\",\"correlation_id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e004\",\"created_at\":1797730477565,\"idempotency_key\":null,\"tags\":null,\"envelope\":\"{\\\"parents\\\":[\\\"01a29116-24ac-77f5-9c61-5b74b0d7e002\\\",\\\"01a29116-24ac-77f5-9c61-5b74b0d7e004\\\"],\\\"trail\\\":[[\\\"C\\\",\\\"01a29116-24ac-77f5-9c61-5b74b0d7e004\\\"],[\\\"B\\\",\\\"01a29116-24ac-77f5-9c61-5b74b0d7e002\\\"],[\\\"A\\\",\\\"01a29116-24ac-77f5-9c61-5b74b0d7e000\\\"]]}\",\"metadata\":null,\"payload\":\"eyJuIjowfQ==\",\"key_hash\":null}]","body":"{\"changes\":[{\"artifacts\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e007\"],\"queue\":[{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e008\",\"agent\":\"person\",\"subscription\":\"\\\"D\\\"\",\"correlationId\":\"01a29116-24ac-77f5-9c61-5b74b0d7e004\",\"inputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e007\"],\"trigger\":{\"type\":\"artifact\"}}],\"run\":{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e006\",\"agent\":\"gate\",\"subscription\":\"\\\"B\\\"+\\\"C\\\"\",\"correlationId\":\"01a29116-24ac-77f5-9c61-5b74b0d7e004\",\"trigger\":{\"type\":\"artifact\"},\"status\":\"completed\",\"inputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e002\",\"01a29116-24ac-77f5-9c61-5b74b0d7e004\"],\"outputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e007\"],\"attempts\":1,\"startedAt\":1797730477564,\"endedAt\":1797730477565},\"from\":\"queued\"}],\"older\":[]}"}');
INSERT INTO format_1.log SELECT * FROM json_populate_record(NULL::format_1.log, '{"position":6,"token":"1138ffd9-36b8-4ca4-8379-a1dc6eb97438","attempt":0,"seq":4,"written_at":"2026-12-20T01:34:37.633605+00:00","artifacts":"[]","body":"{\"changes\":[{\"run\":{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e008\",\"agent\":\"person\",\"subscription\":\"\\\"D\\\"\",\"correlationId\":\"01a29116-24ac-77f5-9c61-5b74b0d7e004\",\"trigger\":{\"type\":\"artifact\"},\"status\":\"waiting\",\"inputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e007\"],\"outputs\":[],\"attempts\":1,\"startedAt\":1797730477632,\"endedAt\":1797730477632},\"from\":\"queued\"}],\"older\":[]}"}');
INSERT INTO format_1.log SELECT * FROM json_populate_record(NULL::format_1.log, '{"position":7,"token":"15f2a6cc-09d6-4b45-9709-8b7db22844cf","attempt":0,"seq":5,"written_at":"2026-12-20T01:34:37.678751+00:00","artifacts":"[{\"seq\":1,\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e009\",\"type\":\"A\",\"produced_by\":\"external\",\"correlation_id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e009\",\"created_at\":1797730477675,\"idempotency_key\":null,\"tags\":null,\"envelope\":\"{}\",\"metadata\":null,\"payload\":\"eyJuIjoxfQ==\",\"key_hash\":null}]","body":"{\"changes\":[{\"artifacts\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e009\"],\"queue\":[{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e00a\",\"agent\":\"echo\",\"subscription\":\"\\\"A\\\"\",\"correlationId\":\"01a29116-24ac-77f5-9c61-5b74b0d7e009\",\"inputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e009\"],\"trigger\":{\"type\":\"artifact\"}}]}],\"older\":[]}"}');
INSERT INTO format_1.log SELECT * FROM json_populate_record(NULL::format_1.log, '{"position":8,"token":"47abd387-4636-4375-ae9e-f90ae7e3e291","attempt":0,"seq":6,"written_at":"2026-12-20T01:34:37.689765+00:00","artifacts":"[{\"seq\":1,\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e00b\",\"type\":\"B\",\"produced_by\":\"echo\",\"correlation_id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e009\",\"created_at\":1797730477689,\"idempotency_key\":null,\"tags\":null,\"envelope\":\"{\\\"parents\\\":[\\\"01a29116-24ac-77f5-9c61-5b74b0d7e009\\\"],\\\"trail\\\":[[\\\"A\\\",\\\"01a29116-24ac-77f5-9c61-5b74b0d7e009\\\"]]}\",\"metadata\":null,\"payload\":\"eyJuIjoxfQ==\",\"key_hash\":null}]","body":"{\"changes\":[{\"artifacts\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e00b\"],\"open\":[{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e00c\",\"artifact\":\"01a29116-24ac-77f5-9c61-5b74b0d7e00b\",\"agent\":\"gate\",\"subscription\":\"\\\"B\\\"+\\\"C\\\"\",\"at\":1797730477689}],\"run\":{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e00a\",\"agent\":\"echo\",\"subscription\":\"\\\"A\\\"\",\"correlationId\":\"01a29116-24ac-77f5-9c61-5b74b0d7e009\",\"trigger\":{\"type\":\"artifact\"},\"status\":\"completed\",\"inputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e009\"],\"outputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e00b\"],\"attempts\":1,\"startedAt\":1797730477689,\"endedAt\":1797730477689},\"from\":\"queued\"}],\"older\":[]}"}');
INSERT INTO format_1.log SELECT * FROM json_populate_record(NULL::format_1.log, '{"position":9,"token":"acd35074-c483-4d38-9ba1-afddd9a76b64","attempt":0,"seq":7,"written_at":"2026-12-20T01:34:37.721604+00:00","artifacts":"[{\"seq\":1,\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e00d\",\"type\":\"A\",\"produced_by\":\"external\",\"correlation_id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e00d\",\"created_at\":1797730477720,\"idempotency_key\":null,\"tags\":null,\"envelope\":\"{}\",\"metadata\":null,\"payload\":\"eyJuIjoyfQ==\",\"key_hash\":null}]","body":"{\"changes\":[{\"artifacts\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e00d\"],\"queue\":[{\"id\":\"01a29116-24ac-77f5-9c61-5b74b0d7e00e\",\"agent\":\"echo\",\"subscription\":\"\\\"A\\\"\",\"correlationId\":\"01a29116-24ac-77f5-9c61-5b74b0d7e00d\",\"inputs\":[\"01a29116-24ac-77f5-9c61-5b74b0d7e00d\"],\"trigger\":{\"type\":\"artifact\"}}]}],\"older\":[]}"}');
INSERT INTO format_1.consumers SELECT * FROM json_populate_record(NULL::format_1.consumers, '{"agent":"echo","types":["A"]}');
INSERT INTO format_1.consumers SELECT * FROM json_populate_record(NULL::format_1.consumers, '{"agent":"gate","types":["B", "C"]}');
INSERT INTO format_1.consumers SELECT * FROM json_populate_record(NULL::format_1.consumers, '{"agent":"person","types":["D"]}');
INSERT INTO format_1_jobs.job SELECT * FROM json_populate_record(NULL::format_1_jobs.job, '{"id":"01a29116-24ac-77f5-9c61-5b74b0d7e00e","name":"agent_092c79e8f80e559e404bcf660c48f352","priority":0,"data":{"run": "01a29116-24ac-77f5-9c61-5b74b0d7e00e"},"state":"created","retry_limit":2,"retry_count":0,"retry_delay":0,"retry_backoff":false,"start_after":"2026-12-20T01:34:37.721604+00:00","started_on":null,"singleton_key":null,"singleton_on":null,"expire_in":"00:15:00","created_on":"2026-12-20T01:34:37.721604+00:00","completed_on":null,"keep_until":"2027-01-03T01:34:37.721604+00:00","output":null,"dead_letter":null,"policy":"standard"}');
SELECT setval('format_1.runs_position_seq', 9);
SELECT setval('format_1.deliveries_position_seq', 3);
SELECT setval('format_1.state_position_seq', 2);
SELECT setval('format_1.leaders_term_seq', 3);
