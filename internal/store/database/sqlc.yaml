version: "2"
sql:
- engine: postgresql
  schema: [schema/sqlc.sql, schema/tables.sql]
  queries: queries
  gen:
    go:
      package: queries
      out: queries
      sql_package: pgx/v5
      emit_pointers_for_null_types: true
      omit_unused_structs: true
      initialisms: [id, uid, ttl]
      rename:
        outhook_namespace: Namespace
        outhook_record: Record
        outhook_replay: Replay
        outhook_subscription: Subscription
