version: "2"
sql:
- engine: postgresql
  schema: [schema/sqlc.sql, schema/tables.sql, schema/customers.sql]
  queries: queries
  gen:
    go:
      package: queries
      out: queries
      sql_package: pgx/v5
      emit_pointers_for_null_types: true
      omit_unused_structs: true
      initialisms: [id, uid, ttl]
      overrides:
      - {column: outhook.*.metadata, go_type: {type: "map[string]string"}}
      - {column: outhook.imports.digests, go_type: {type: "map[string]string"}}
      rename:
        outhook_application: Application
        outhook_deleted_application: DeletedApplication
        outhook_endpoint_detail: Endpoint
        outhook_namespace: Namespace
        outhook_record: Record
        outhook_replay: Replay
        outhook_subscription: Subscription
        outhook_task: Task
