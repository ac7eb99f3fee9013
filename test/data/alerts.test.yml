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
    alert_rule_test:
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
