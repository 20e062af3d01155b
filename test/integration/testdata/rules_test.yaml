# Unit tests for promtool. rules.yaml is the spec of config/prometheus/rules.yaml.
rule_files: [rules.yaml]
evaluation_interval: 1m
tests:
- name: all is well
  interval: 1m
  input_series:
  - {series: 'outhook_limit{limit="deliveries",pod="a"}', values: 100+0x30}
  - {series: 'outhook_limit{limit="deliveries",pod="b"}', values: 100+0x30}
  - {series: 'outhook_stored_deliveries{namespace="shop",pod="a"}', values: 90+0x30}
  - {series: 'outhook_stored_deliveries{namespace="shop",pod="b"}', values: 90+0x30}
  - {series: 'outhook_publish_requests_total{code="202"}', values: 0+100x30}
  - {series: 'outhook_publish_requests_total{code="503"}', values: 0+1x30}
  - {series: 'outhook_dead_letters_total{namespace="shop",subscription="billing"}', values: 3+0x30}
  - {series: 'outhook_subscription_ready{namespace="shop",subscription="billing"}', values: 0+0x10 1+0x20}
  - {series: 'outhook_oldest_overdue_seconds{namespace="shop",subscription="billing"}', values: 900+0x30}
  - {series: 'outhook_backlog{namespace="shop",subscription="billing"}', values: 80+0x30}
  - {series: 'outhook_backlog_limit{namespace="shop",subscription="billing"}', values: 100+0x30}
  - {series: 'outhook_limited_subscriptions{namespace="shop"}', values: 1+0x3 0+0x27}
  - {series: 'outhook_dead_letters_total{namespace="shop",subscription="(tenants)"}', values: 0+1x30}
  - {series: 'outhook_tenant_subscriptions{namespace="shop",state="Healthy"}', values: 10+0x30}
  - {series: 'outhook_tenant_subscriptions{namespace="shop",state="Failing"}', values: 15+0x30}
  - {series: 'outhook_database_up', values: 1+0x5 0 1+0x24}
  - {series: 'outhook_database_bytes', values: 75+0x30}
  - {series: 'outhook_database_limit_bytes', values: 100+0x30}
  - {series: 'outhook_database_prune_lag_seconds', values: 3600+0x30}
  - {series: 'outhook_database_prune_errors_total', values: 0+0x5 9+0x25}
  promql_expr_test:
  - {expr: 'count_over_time(ALERTS{alertstate="firing"}[30m])', eval_time: 30m, exp_samples: []}

- name: most customers fail
  interval: 1m
  input_series:
  - {series: 'outhook_tenant_subscriptions{namespace="shop",state="Healthy"}', values: 10+0x30}
  - {series: 'outhook_tenant_subscriptions{namespace="shop",state="Failing"}', values: 15+0x30}
  - {series: 'outhook_tenant_subscriptions{namespace="shop",state="NotReady"}', values: 1+0x30}
  alert_rule_test:
  - alertname: OuthookTenantsFailing
    eval_time: 16m
    exp_alerts:
    - exp_labels: {severity: warning, namespace: shop}
      exp_annotations: {summary: Most subscriptions of tenants in shop are failing or not ready.}

- name: no operator
  alert_rule_test:
  - alertname: OuthookDown
    eval_time: 6m
    exp_alerts:
    - exp_labels: {severity: critical, limit: deliveries}
      exp_annotations: {summary: No Outhook replica reports metrics.}

- name: all is wrong
  interval: 1m
  input_series:
  - {series: 'outhook_limit{limit="deliveries"}', values: 100+0x30}
  - {series: 'outhook_limit{limit="bytesPerNamespace"}', values: 1000+0x30}
  - {series: 'outhook_stored_deliveries{namespace="shop"}', values: 50+0x30}
  - {series: 'outhook_stored_deliveries{namespace="blog"}', values: 46+0x30}
  - {series: 'outhook_stored_bytes{namespace="blog"}', values: 960+0x30}
  - {series: 'outhook_publish_requests_total{code="202"}', values: 0+100x30}
  - {series: 'outhook_publish_requests_total{code="503"}', values: 0+10x30}
  - {series: 'outhook_dead_letters_total{namespace="shop",subscription="billing"}', values: 0+0x15 1+0x15}
  - {series: 'outhook_subscription_ready{namespace="shop",subscription="billing"}', values: 0+0x30}
  - {series: 'outhook_oldest_overdue_seconds{namespace="shop",subscription="billing"}', values: 600+60x30}
  - {series: 'outhook_limited_subscriptions{namespace="shop"}', values: 1+0x30}
  - {series: 'outhook_backlog{namespace="shop",subscription="billing"}', values: 81+0x30}
  - {series: 'outhook_backlog_limit{namespace="shop",subscription="billing"}', values: 100+0x30}
  alert_rule_test:
  - alertname: OuthookPublishFailing
    eval_time: 20m
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: "Publishers get 503, because Outhook cannot write to the API server or the database."}
  - alertname: OuthookStorageNearlyFull
    eval_time: 20m
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: Deliveries that cannot be pruned are close to a limit of the WebhookConfig.}
    - exp_labels: {severity: critical, namespace: blog}
      exp_annotations: {summary: Deliveries that cannot be pruned are close to a limit of the WebhookConfig.}
  - alertname: OuthookDeadLetters
    eval_time: 20m
    exp_alerts:
    - exp_labels: {severity: warning, namespace: shop, subscription: billing}
      exp_annotations: {summary: shop/billing has new dead letters.}
  - alertname: OuthookSubscriptionNotReady
    eval_time: 20m
    exp_alerts:
    - exp_labels: {severity: warning, namespace: shop, subscription: billing}
      exp_annotations: {summary: shop/billing is misconfigured or disabled.}
  - alertname: OuthookDeliveriesOverdue
    eval_time: 20m
    exp_alerts:
    - exp_labels: {severity: warning, namespace: shop, subscription: billing}
      exp_annotations: {summary: shop/billing has deliveries that were due over 15 minutes ago.}
  - alertname: OuthookBacklogNearlyFull
    eval_time: 20m
    exp_alerts:
    - exp_labels: {severity: warning, namespace: shop, subscription: billing}
      exp_annotations: {summary: shop/billing is close to its backlog limit.}
  - alertname: OuthookSubscriptionsLimited
    eval_time: 20m
    exp_alerts:
    - exp_labels: {severity: warning, namespace: shop}
      exp_annotations: {summary: A limit keeps events from subscriptions in shop. Their condition Limited names it.}

- name: a source's first gap, and its second
  interval: 1m
  input_series:
  - {series: 'outhook_source_gaps_total{namespace="shop",source="orders"}', values: _x10 1+0x100 2+0x10}
  alert_rule_test:
  - alertname: OuthookSourceGap
    eval_time: 15m
    exp_alerts: &gap
    - exp_labels: {severity: warning, namespace: shop, source: orders}
      exp_annotations: {summary: shop/orders may have missed events. Its condition Gap says which.}
  - {alertname: OuthookSourceGap, eval_time: 100m, exp_alerts: []}
  - {alertname: OuthookSourceGap, eval_time: 115m, exp_alerts: *gap}

- name: an outbox falls behind, and another cannot be read
  interval: 1m
  input_series:
  - {series: 'outhook_source_lag_seconds{namespace="shop",source="orders"}', values: 0+60x30}
  - {series: 'outhook_source_ready{namespace="shop",source="orders"}', values: 1+0x30}
  - {series: 'outhook_source_ready{namespace="shop",source="stock"}', values: 1+0x5 0+0x25}
  alert_rule_test:
  - {alertname: OuthookSourceNotReady, eval_time: 15m, exp_alerts: []}
  - alertname: OuthookSourceNotReady
    eval_time: 25m
    exp_alerts:
    - exp_labels: {severity: warning, namespace: shop, source: stock}
      exp_annotations: {summary: shop/stock cannot read its events. Its condition Ready says why.}
  - {alertname: OuthookOutboxBehind, eval_time: 15m, exp_alerts: []}
  - alertname: OuthookOutboxBehind
    eval_time: 25m
    exp_alerts:
    - exp_labels: {severity: warning, namespace: shop, source: orders}
      exp_annotations: {summary: shop/orders has rows that have waited for over 15 minutes. Its conditions say why.}

- name: history is pruned for its age and then for room, and a deleted namespace leaves records
  interval: 1m
  input_series:
  - {series: 'outhook_database_pruned_records_total{reason="Age"}', values: 0+1x40}
  - {series: 'outhook_database_pruned_records_total{reason="Size"}', values: 0+0x20 5+0x20}
  - {series: 'outhook_database_pruned_events_total{reason="Size"}', values: 0+0x40}
  - {series: 'outhook_database_stranded_records{namespace="shop"}', values: 0+0x10 3+0x30}
  - {series: 'outhook_database_stranded_records{namespace="other"}', values: 0+0x40}
  alert_rule_test:
  - {alertname: OuthookDatabasePrunesEarly, eval_time: 20m, exp_alerts: []}
  - alertname: OuthookDatabasePrunesEarly
    eval_time: 30m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: "History is deleted before its TTL, to stay within limits.databaseBytes. The subscriptions have the condition PrunedEarly."}
  - alertname: OuthookRecordsStranded
    eval_time: 30m
    exp_alerts:
    - exp_labels: {severity: warning, namespace: shop}
      exp_annotations: {summary: "Unsent records belong to a deleted namespace shop. If it is back, run kubectl outhook database adopt."}

- name: a key is rotated, and then taken out too early
  interval: 1m
  input_series:
  - {series: 'outhook_endpoints_with_other_key{key="Old"}', values: 9+0x20 0+0x20}
  - {series: 'outhook_endpoints_with_other_key{key="Missing"}', values: 0+0x20 9+0x20}
  alert_rule_test:
  - {alertname: OuthookEncryptionKeyMissing, eval_time: 20m, exp_alerts: []}
  - alertname: OuthookEncryptionKeyMissing
    eval_time: 30m
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: "Customers' endpoints get nothing, because the operator lacks the key with which they were encrypted."}

- name: the database fills, cannot be pruned, goes away, and is then pruned too slowly
  interval: 1m
  input_series:
  - {series: 'outhook_database_up{pod="a"}', values: 1+0x20 0+0x20 1+0x30}
  - {series: 'outhook_database_up{pod="b"}', values: 1+0x70}
  - {series: 'outhook_database_bytes', values: 76+0x70}
  - {series: 'outhook_database_limit_bytes', values: 100+0x70}
  - {series: 'outhook_database_prune_errors_total', values: 0+1x40 40+0x30}
  - {series: 'outhook_database_prune_lag_seconds', values: 0+0x50 3601+0x20}
  alert_rule_test:
  - alertname: OuthookDatabaseNearlyFull
    eval_time: 20m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: "The database is close to limits.databaseBytes, so history will soon be pruned early."}
  - alertname: OuthookDatabaseRetentionBehind
    eval_time: 20m
    exp_alerts: &behind
    - exp_labels: {severity: warning}
      exp_annotations: {summary: "Records outlive their TTL, because pruning fails or cannot keep up."}
  - alertname: OuthookDatabaseDown
    eval_time: 30m
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: A replica cannot use the database. Its log and the subscriptions' condition Ready say why.}
  - {alertname: OuthookDatabaseRetentionBehind, eval_time: 40m, exp_alerts: []}
  - {alertname: OuthookDatabaseRetentionBehind, eval_time: 70m, exp_alerts: *behind}
