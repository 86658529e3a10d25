# Each alert fires for the member "ill", and none for the member "well".
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="witnesscast",instance="well"}', values: 1x400}
      - {series: 'up{job="witnesscast",instance="ill"}', values: 0x400}
      - {series: 'witnesscast_ready{instance="well"}', values: 1x400}
      - {series: 'witnesscast_ready{instance="ill"}', values: 0x400}
      - {series: 'witnesscast_planned_faults{instance="well"}', values: 0x400}
      - {series: 'witnesscast_planned_faults{instance="ill"}', values: 1x400}
      - {series: 'witnesscast_spare_faults{instance="well"}', values: 0x400}
      - {series: 'witnesscast_spare_faults{instance="ill"}', values: 0x400}
      - {series: 'witnesscast_convicted_members{instance="well"}', values: 0x400}
      - {series: 'witnesscast_convicted_members{instance="ill"}', values: 1x400}
      - {series: 'witnesscast_peers_faults_total{instance="well"}', values: 3x400}
      - {series: 'witnesscast_peers_faults_total{instance="ill"}', values: 0+1x400}
      - {series: 'witnesscast_peers_max_lag_instances{instance="well"}', values: 9000-10x400}
      - {series: 'witnesscast_peers_max_lag_instances{instance="ill"}', values: 0+100x400}
      - {series: 'witnesscast_delivered_instances_total{instance="well"}', values: 0+100x400}
      - {series: 'witnesscast_delivered_instances_total{instance="ill"}', values: 0+100x400}
      - {series: 'witnesscast_recovered_instances_total{instance="well"}', values: 0+1x400}
      - {series: 'witnesscast_recovered_instances_total{instance="ill"}', values: 0+50x400}
      - {series: 'witnesscast_stale{instance="well"}', values: 1x100 0x300}
      - {series: 'witnesscast_stale{instance="ill"}', values: 1x400}
      - {series: 'witnesscast_disk_free_bytes{instance="well"}', values: 1e11x400}
      - {series: 'witnesscast_disk_free_bytes{instance="ill"}', values: 100000000000-100000000x400}
      - {series: 'witnesscast_fsync_seconds_bucket{le="0.25",instance="well"}', values: 0+100x400}
      - {series: 'witnesscast_fsync_seconds_bucket{le="0.25",instance="ill"}', values: 0+50x400}
      - {series: 'witnesscast_fsync_seconds_bucket{le="1",instance="well"}', values: 0+100x400}
      - {series: 'witnesscast_fsync_seconds_bucket{le="1",instance="ill"}', values: 0+100x400}
      - {series: 'witnesscast_fsync_seconds_bucket{le="+Inf",instance="well"}', values: 0+100x400}
      - {series: 'witnesscast_fsync_seconds_bucket{le="+Inf",instance="ill"}', values: 0+100x400}
      - {series: 'witnesscast_api_certificate_expiry_timestamp_seconds{instance="well"}', values: 9000000x400}
      - {series: 'witnesscast_api_certificate_expiry_timestamp_seconds{instance="ill"}', values: 90000x400}
      - {series: 'witnesscast_api_refused_total{instance="well"}', values: 0+1x400}
      - {series: 'witnesscast_api_refused_total{instance="ill"}', values: 0+60x400}
      - {series: 'witnesscast_ledger_up{instance="well"}', values: 1x400}
      - {series: 'witnesscast_ledger_up{instance="ill"}', values: 0x400}
      - {series: 'witnesscast_log_lost_lines_total{instance="well"}', values: 5x400}
      - {series: 'witnesscast_log_lost_lines_total{instance="ill"}', values: 0+1x400}
      - {series: 'witnesscast_pruning_held{instance="well"}', values: 0x400}
      - {series: 'witnesscast_pruning_held{instance="ill"}', values: 1x400}
      - {series: 'witnesscast_epoch_closing{instance="well"}', values: 1x400}
      - {series: 'witnesscast_epoch_closing{instance="ill"}', values: 1x400}
      - {series: 'witnesscast_epoch{instance="well"}', values: 0+1x400}
      - {series: 'witnesscast_epoch{instance="ill"}', values: 7x400}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 390m
        exp_samples:
          - {labels: '{instance="ill"}', value: 16}
