apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: outhook
  namespace: outhook-system
spec:
  groups:
  - name: outhook
    rules:
    - alert: OuthookDown
      expr: absent(outhook_limit{limit="deliveries"})
      for: 5m
      labels: {severity: critical}
      annotations:
        summary: No Outhook replica reports metrics.
    - alert: OuthookPublishFailing
      expr: sum(rate(outhook_publish_requests_total{code="503"}[5m])) / sum(rate(outhook_publish_requests_total[5m])) > 0.05
      for: 10m
      labels: {severity: critical}
      annotations:
        summary: Publishers get 503, because Outhook cannot write to the API server or the database.
    - alert: OuthookStorageNearlyFull
      expr: |
        sum(max by (namespace) (outhook_stored_deliveries)) / max(outhook_limit{limit="deliveries"}) > 0.95
        or sum(max by (namespace) (outhook_stored_bytes)) / max(outhook_limit{limit="bytes"}) > 0.95
        or max by (namespace) (outhook_stored_deliveries) / scalar(max(outhook_limit{limit="deliveriesPerNamespace"})) > 0.95
        or max by (namespace) (outhook_stored_bytes) / scalar(max(outhook_limit{limit="bytesPerNamespace"})) > 0.95
      for: 10m
      labels: {severity: critical}
      annotations:
        summary: Deliveries that cannot be pruned are close to a limit of the WebhookConfig.
    - alert: OuthookDeadLetters
      expr: sum by (namespace, subscription) (increase(outhook_dead_letters_total{subscription!="(tenants)"}[15m])) > 0
      labels: {severity: warning}
      annotations:
        summary: "{{ $labels.namespace }}/{{ $labels.subscription }} has new dead letters."
    - alert: OuthookTenantsFailing
      # One customer's outage is that customer's business. This is for a fault that is more likely the sender's.
      expr: |
        sum by (namespace) (max by (namespace, state) (outhook_tenant_subscriptions{state!="Healthy"}))
        > (max by (namespace) (outhook_tenant_subscriptions{state="Healthy"}) + 5)
      for: 15m
      labels: {severity: warning}
      annotations:
        summary: "Most subscriptions of tenants in {{ $labels.namespace }} are failing or not ready."
    - alert: OuthookSubscriptionNotReady
      expr: max by (namespace, subscription) (outhook_subscription_ready) == 0
      for: 15m
      labels: {severity: warning}
      annotations:
        summary: "{{ $labels.namespace }}/{{ $labels.subscription }} is misconfigured or disabled."
    - alert: OuthookDeliveriesOverdue
      expr: max by (namespace, subscription) (outhook_oldest_overdue_seconds) > 900
      for: 5m
      labels: {severity: warning}
      annotations:
        summary: "{{ $labels.namespace }}/{{ $labels.subscription }} has deliveries that were due over 15 minutes ago."
    - alert: OuthookBacklogNearlyFull
      expr: max by (namespace, subscription) (outhook_backlog / outhook_backlog_limit) > 0.8
      for: 5m
      labels: {severity: warning}
      annotations:
        summary: "{{ $labels.namespace }}/{{ $labels.subscription }} is close to its backlog limit."
    - alert: OuthookSourceGap
      # A series starts with its first gap, which increase alone would miss.
      expr: |
        sum by (namespace, source) (
          increase(outhook_source_gaps_total[1h]) > 0
          or outhook_source_gaps_total unless outhook_source_gaps_total offset 1h
        )
      labels: {severity: warning}
      annotations:
        summary: "{{ $labels.namespace }}/{{ $labels.source }} may have missed events. Its condition Gap says which."
    - alert: OuthookSourceNotReady
      expr: max by (namespace, source) (outhook_source_ready) == 0
      for: 15m
      labels: {severity: warning}
      annotations:
        summary: "{{ $labels.namespace }}/{{ $labels.source }} cannot read its events. Its condition Ready says why."
    - alert: OuthookOutboxBehind
      expr: max by (namespace, source) (outhook_source_lag_seconds) > 900
      for: 5m
      labels: {severity: warning}
      annotations:
        summary: "{{ $labels.namespace }}/{{ $labels.source }} has rows that have waited for over 15 minutes. Its conditions say why."
    - alert: OuthookSubscriptionsLimited
      expr: max by (namespace) (outhook_limited_subscriptions) > 0
      for: 5m
      labels: {severity: warning}
      annotations:
        summary: "A limit keeps events from subscriptions in {{ $labels.namespace }}. Their condition Limited names it."
  # An operator without a database has none of these series.
  - name: outhook-database
    rules:
    - alert: OuthookDatabaseDown
      expr: min(outhook_database_up) == 0
      for: 2m
      labels: {severity: critical}
      annotations:
        summary: A replica cannot use the database. Its log and the subscriptions' condition Ready say why.
    - alert: OuthookDatabaseNearlyFull
      expr: max(outhook_database_bytes) / max(outhook_database_limit_bytes) > 0.75
      for: 15m
      labels: {severity: warning}
      annotations:
        summary: The database is close to limits.databaseBytes, so history will soon be pruned early.
    - alert: OuthookDatabasePrunesEarly
      expr: sum(increase(outhook_database_pruned_records_total{reason="Size"}[1h])) + sum(increase(outhook_database_pruned_events_total{reason="Size"}[1h])) > 0
      labels: {severity: warning}
      annotations:
        summary: History is deleted before its TTL, to stay within limits.databaseBytes. The subscriptions have the condition PrunedEarly.
    - alert: OuthookRecordsStranded
      expr: max by (namespace) (outhook_database_stranded_records) > 0
      for: 15m
      labels: {severity: warning}
      annotations:
        summary: "Unsent records belong to a deleted namespace {{ $labels.namespace }}. If it is back, run kubectl outhook database adopt."
    - alert: OuthookEncryptionKeyMissing
      expr: max(outhook_endpoints_with_other_key{key="Missing"}) > 0
      for: 5m
      labels: {severity: critical}
      annotations:
        summary: Customers' endpoints get nothing, because the operator lacks the key with which they were encrypted.
    - alert: OuthookDatabaseRetentionBehind
      expr: max(outhook_database_prune_lag_seconds) > 3600 or sum(increase(outhook_database_prune_errors_total[5m])) > 0 and min(outhook_database_up) == 1
      for: 15m
      labels: {severity: warning}
      annotations:
        summary: Records outlive their TTL, because pruning fails or cannot keep up.
