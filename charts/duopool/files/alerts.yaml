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
