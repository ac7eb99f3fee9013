rule_files: [../../worker/alerts.yml]
tests:
  - name: each rule fires for the series in trouble and not for its healthy neighbour
    interval: 1m
    input_series:
      - { series: 'dogged_attempts_total{operation="charge",outcome="failed"}', values: 0+60x30 }
      - { series: 'dogged_attempts_total{operation="charge",outcome="succeeded"}', values: 0+60x30 }
      - { series: 'dogged_attempts_total{operation="busy",outcome="failed"}', values: 0+60x30 }
      - { series: 'dogged_attempts_total{operation="busy",outcome="succeeded"}', values: 0+6000x30 }
      - { series: 'dogged_attempts_total{operation="quiet",outcome="failed"}', values: 0+1x30 }
      - { series: 'dogged_dead_letter_oldest_age_seconds{operation="charge"}', values: 3000+60x30 }
      - { series: 'dogged_dead_letter_oldest_age_seconds{operation="busy"}', values: 0+60x30 }
      - { series: 'dogged_breaker_open{breaker="bank"}', values: 0x5 1x25 }
      - { series: 'dogged_breaker_open{breaker="blip"}', values: 0x24 1 0x5 }
      - { series: 'dogged_consumer_lag{topic="orders",partition="0"}', values: 0+500x30 }
      - { series: 'dogged_consumer_lag{topic="draining",partition="0"}', values: 90000-500x30 }
      - { series: 'dogged_partition_stalled{topic="orders",partition="2",reason="no-leader"}', values: _x9 1x21 }
      - { series: 'dogged_partition_stalled{topic="blip",partition="0",reason="no-leader"}', values: _x24 1 stale }
      - { series: 'dogged_records_lost_total{topic="orders",partition="1"}', values: _x20 90x10 }
      - { series: 'dogged_runs_stuck{task_queue="payments"}', values: 0x9 3x21 }
      - { series: 'dogged_runs_stuck{task_queue="busy"}', values: 0x24 1 0x5 }
      - { series: 'dogged_outcome_calls_total{operation="charge",result="failed"}', values: 0+1x30 }
      - { series: 'dogged_outcome_calls_total{operation="blip",result="failed"}', values: 0x22 1x8 }
      - { series: 'dogged_outbox_oldest_age_seconds{table="dogged_outbox"}', values: 0+60x30 }
      - { series: 'dogged_outbox_oldest_age_seconds{table="busy"}', values: 2x30 }
      - { series: 'dogged_log_truncations_total{topic="orders",partition="3"}', values: 0x20 1x10 }
      - { series: 'dogged_log_truncations_total{topic="busy",partition="0"}', values: 0x30 }
      - { series: 'dogged_metric_stale{metric="dogged_consumer_lag"}', values: 0x9 1x21 }
      - { series: 'dogged_metric_stale{metric="dogged_runs_open"}', values: 0x24 1 0x5 }
      - { series: 'dogged_runs_open{operation="charge"}', values: 0+50x30 }
      - { series: 'dogged_runs_open{operation="draining"}', values: 9000-50x30 }
      - { series: 'dogged_operation_paused{operation="charge"}', values: 1x30 }
      - { series: 'dogged_operation_paused{operation="busy"}', values: 0x20 1x10 }
    alert_rule_test:
      - eval_time: 25m
        alertname: DoggedBacklogGrowing
        exp_alerts:
          - exp_labels: { severity: warning, operation: charge }
            exp_annotations: { summary: The open runs of charge keep growing }
      - eval_time: 25m
        alertname: DoggedPausedForLong
        exp_alerts:
          - exp_labels: { severity: warning, operation: charge }
            exp_annotations: { summary: The operation charge is still paused }
      - eval_time: 25m
        alertname: DoggedPartitionStalled
        exp_alerts:
          - exp_labels: { severity: critical, topic: orders, partition: 2, reason: no-leader }
            exp_annotations: { summary: Partition 2 of orders is stalled (no-leader) }
      - eval_time: 25m
        alertname: DoggedRecordsLost
        exp_alerts:
          - exp_labels: { severity: critical, topic: orders, partition: 1 }
            exp_annotations: { summary: 'Kafka removed records of orders, partition 1, before they were read' }
      - eval_time: 25m
        alertname: DoggedRunsStuck
        exp_alerts:
          - exp_labels: { severity: critical, task_queue: payments }
            exp_annotations: { summary: 'Workflows on payments cannot finish a task; the log names them' }
      - eval_time: 25m
        alertname: DoggedRetrySpike
        exp_alerts:
          - exp_labels: { severity: warning, operation: charge }
            exp_annotations: { summary: More than a quarter of the attempts of charge are failing }
      - eval_time: 25m
        alertname: DoggedDeadLettersAgeing
        exp_alerts:
          - exp_labels: { severity: warning, operation: charge }
            exp_annotations: { summary: A dead letter of charge has waited over an hour }
      - eval_time: 25m
        alertname: DoggedBreakerOpen
        exp_alerts:
          - exp_labels: { severity: critical, breaker: bank }
            exp_annotations: { summary: 'The breaker bank is open, and its runs are waiting' }
      - eval_time: 25m
        alertname: DoggedLagGrowing
        exp_alerts:
          - exp_labels: { severity: warning, topic: orders }
            exp_annotations: { summary: The bridge is falling behind on orders }
      - eval_time: 25m
        alertname: DoggedOutcomeHookFailing
        exp_alerts:
          - exp_labels: { severity: critical, operation: charge }
            exp_annotations: { summary: 'onOutcome of charge keeps failing, so endings wait to be told' }
      - eval_time: 25m
        alertname: DoggedOutboxAgeing
        exp_alerts:
          - exp_labels: { severity: critical, table: dogged_outbox }
            exp_annotations: { summary: A row of dogged_outbox has waited over a minute to be started }
      - eval_time: 25m
        alertname: DoggedLogTruncated
        exp_alerts:
          - exp_labels: { severity: critical, topic: orders, partition: 3 }
            exp_annotations: { summary: Partition 3 of orders was truncated or made anew }
      - eval_time: 25m
        alertname: DoggedGaugeStale
        exp_alerts:
          - exp_labels: { severity: critical, metric: dogged_consumer_lag }
            exp_annotations: { summary: 'dogged_consumer_lag cannot be read; Kafka, Temporal or PostgreSQL does not answer' }
