groups:
  - name: duopool
    rules:
      - alert: DuopoolHasNoLeader
        expr: absent(duopool_workflows)
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: No Duopool controller is leading, so no new task starts.
      - alert: DuopoolPoolHasNoSlots
        expr: max by (pool, flavor) (duopool_pool_slots) == 0 and on (pool, flavor) sum by (pool, flavor) (duopool_pool_waiting_tasks) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Tasks wait for pool {{ $labels.pool }}, which has no ready node, or only nodes that other pods fill.
      - alert: DuopoolTasksWaitLong
        expr: max by (pool, flavor) (duopool_pool_longest_wait_seconds) > 4 * 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A task has waited over four hours for pool {{ $labels.pool }}. Run `duopool pools` to see who holds it.
      - alert: DuopoolPodsAreDisrupted
        expr: sum by (pool) (increase(duopool_task_attempts_total{outcome="Disrupted"}[30m])) > 20
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 20 pods on pool {{ $labels.pool }} were evicted, preempted or lost in half an hour.
      - alert: DuopoolRunIsLate
        expr: max by (workflow_namespace, workflow) (duopool_workflow_late) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The run {{ $labels.workflow }} in {{ $labels.workflow_namespace }} is past its lateAfter or targetMakespan, or is expected to end past it.
      - alert: DuopoolScheduleHasNotSucceeded
        expr: max by (workflow_namespace, schedule) (duopool_schedule_ticks_since_success) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The latest ticks of the schedule {{ $labels.schedule }} in {{ $labels.workflow_namespace }} have failed or were missed. `duopool backfill` runs them.
      - alert: DuopoolRunsFail
        expr: |
          sum(increase(duopool_runs_total{phase="Failed"}[1h])) > 2.5
          and sum(increase(duopool_runs_total{phase="Failed"}[1h])) > 0.25 * sum(increase(duopool_runs_total[1h]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: At least three runs, and over a quarter of all, have failed in the last hour. `duopool list -A` shows them.
      - alert: DuopoolBillHasJumped
        # It compares with the dearest of the seven days before, so that a weekly run raises no alarm.
        expr: |
          sum(increase(duopool_run_bill_total{placement="actual"}[1d]))
          > 2 * (max_over_time(sum(increase(duopool_run_bill_total{placement="actual"}[1d]))[7d:1h] offset 1d) > 0)
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The last day's runs cost over twice as much as any day's in the week before. `duopool savings` shows which.
      - alert: DuopoolRunsOutlastTheirPlans
        expr: |
          sum(increase(duopool_makespan_ratio_count[6h])) > 4.5
          and sum(increase(duopool_makespan_ratio_bucket{le="1.5"}[6h])) < 0.5 * sum(increase(duopool_makespan_ratio_count[6h]))
        for: 30m
        labels: {severity: info}
        annotations:
          summary: Over half of the last six hours' runs took more than 1.5 times as long as planned. Their durations may be stale; `auto` learns them.
