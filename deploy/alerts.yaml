# Prometheus alert rules, for members scraped as the job "witnesscast". None needs the series by peer.
# Test them with: promtool test rules deploy/alerts_test.yaml
groups:
  - name: witnesscast
    rules:
      - alert: WitnesscastDown
        expr: up{job="witnesscast"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The member does not answer scrapes.
          description: See whether it runs, and what its log ends with.
      - alert: WitnesscastNotReady
        expr: witnesscast_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The member is cut off, behind or damaged.
          description: Read /readyz and wcast status.
      - alert: WitnesscastNoSpareFaults
        expr: witnesscast_spare_faults < 1 and witnesscast_planned_faults > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One more failure may stop the cluster.
          description: Bring the missing members back before any maintenance.
      - alert: WitnesscastMemberConvicted
        expr: witnesscast_convicted_members > 0
        labels: {severity: critical}
        annotations:
          summary: A member has provably cheated.
          description: Save the proof with wcast evidence export, and remove the member with wcast change.
      - alert: WitnesscastPeerMisbehaves
        expr: increase(witnesscast_peers_faults_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A peer sends what no correct member would.
          description: The log names it and the reason. Tell its operator.
      - alert: WitnesscastPeerFallsBehind
        expr: witnesscast_peers_max_lag_instances > 1000 and delta(witnesscast_peers_max_lag_instances[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A peer cannot keep up. It slows nobody else.
          description: wcast status names it. Check its disk and its link.
      - alert: WitnesscastManyRecoveries
        expr: rate(witnesscast_recovered_instances_total[10m]) > 0.1 * rate(witnesscast_delivered_instances_total[10m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over a tenth of instances stall, and finish at a cost of n² messages.
          description: Look for overload, lossy links and silent witnesses.
      - alert: WitnesscastStale
        expr: witnesscast_stale == 1
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: The member does not believe its witnesses, and is slow.
          description: After a long outage this ends once they have mixed. Check its clock.
      - alert: WitnesscastDiskFilling
        expr: witnesscast_disk_free_bytes < 2^30 or predict_linear(witnesscast_disk_free_bytes[6h], 86400) < 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The disk has under 1 GiB left, or will be full within a day.
          description: Add room. The member stops when it is full.
      - alert: WitnesscastSlowDisk
        expr: histogram_quantile(0.99, rate(witnesscast_fsync_seconds_bucket[10m])) > 0.25
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: One fsync in a hundred takes over 250 ms, and each vote waits for one.
          description: Give the member a faster disk, or one of its own.
      - alert: WitnesscastCertificateExpiring
        expr: witnesscast_api_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The API's certificate ends within a week.
          description: Replace its files. The member needs no restart.
      - alert: WitnesscastClientsRefused
        expr: rate(witnesscast_api_refused_total[10m]) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Clients lack access, or are at a quota or a limit.
          description: See the reason label, and the log.
      - alert: WitnesscastLedgerBehind
        expr: witnesscast_ledger_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The ledger is not level with the member's log.
          description: This is normal while it is rebuilt. Otherwise read the log.
      - alert: WitnesscastEpochStuck
        expr: witnesscast_epoch_closing == 1 and changes(witnesscast_epoch[5m]) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: An epoch is closing and does not end, so all messages wait.
          description: wcast status names the members that it waits for. Start them.
      - alert: WitnesscastPruningHeld
        expr: witnesscast_pruning_held > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: An application keeps the log from being pruned, so the disk fills.
          description: wcast status names it. Start it, or have the node forget it.
      - alert: WitnesscastLogLosesLines
        expr: increase(witnesscast_log_lost_lines_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The log's output is stuck or failing.
          description: Check what reads the member's standard error, and its disk.
