# Prometheus alert rules for the metrics that startMonitor serves. Tune the thresholds to your traffic.
groups:
  - name: dogged
    rules:
      - alert: DoggedRetrySpike
        expr: |
          sum by (operation) (rate(dogged_attempts_total{outcome!="succeeded"}[5m]))
            / sum by (operation) (rate(dogged_attempts_total[5m])) > 0.25
          and sum by (operation) (increase(dogged_attempts_total{outcome!="succeeded"}[5m])) > 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: More than a quarter of the attempts of {{ $labels.operation }} are failing

      - alert: DoggedDeadLettersAgeing
        # Every worker reports the same figure.
        expr: max by (operation) (dogged_dead_letter_oldest_age_seconds) > 3600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A dead letter of {{ $labels.operation }} has waited over an hour

      - alert: DoggedBacklogGrowing
        # Every worker reports the same figure.
        expr: |
          max by (operation) (dogged_runs_open) > 100
          and max by (operation) (deriv(dogged_runs_open[10m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The open runs of {{ $labels.operation }} keep growing

      - alert: DoggedPausedForLong
        expr: max by (operation) (dogged_operation_paused) == 1
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: The operation {{ $labels.operation }} is still paused

      - alert: DoggedBreakerOpen
        expr: max by (breaker) (dogged_breaker_open) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The breaker {{ $labels.breaker }} is open, and its runs are waiting

      - alert: DoggedLagGrowing
        # Every bridge of a group reports every partition.
        expr: |
          sum by (topic) (max by (topic, partition) (dogged_consumer_lag)) > 1000
          and sum by (topic) (max by (topic, partition) (deriv(dogged_consumer_lag[10m]))) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The bridge is falling behind on {{ $labels.topic }}

      - alert: DoggedPartitionStalled
        expr: max by (topic, partition, reason) (dogged_partition_stalled) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Partition {{ $labels.partition }} of {{ $labels.topic }} is stalled ({{ $labels.reason }})

      - alert: DoggedRecordsLost
        # A bridge that finds a loss as it starts has no earlier sample, which increase() alone would miss.
        expr: |
          max by (topic, partition) (
            increase(dogged_records_lost_total[1h]) > 0
            or (dogged_records_lost_total > 0 unless dogged_records_lost_total offset 1h)
          )
        labels: { severity: critical }
        annotations:
          summary: Kafka removed records of {{ $labels.topic }}, partition {{ $labels.partition }}, before they were read

      - alert: DoggedRunsStuck
        expr: max by (task_queue) (dogged_runs_stuck) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Workflows on {{ $labels.task_queue }} cannot finish a task; the log names them

      - alert: DoggedOutcomeHookFailing
        expr: sum by (operation) (increase(dogged_outcome_calls_total{result="failed"}[5m])) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: onOutcome of {{ $labels.operation }} keeps failing, so endings wait to be told

      - alert: DoggedOutboxAgeing
        expr: max by (table) (dogged_outbox_oldest_age_seconds) > 60
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A row of {{ $labels.table }} has waited over a minute to be started

      - alert: DoggedLogTruncated
        expr: |
          max by (topic, partition) (
            increase(dogged_log_truncations_total[1h]) > 0
            or (dogged_log_truncations_total > 0 unless dogged_log_truncations_total offset 1h)
          )
        labels: { severity: critical }
        annotations:
          summary: Partition {{ $labels.partition }} of {{ $labels.topic }} was truncated or made anew

      - alert: DoggedGaugeStale
        expr: max by (metric) (dogged_metric_stale) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.metric }} cannot be read; Kafka, Temporal or PostgreSQL does not answer'
