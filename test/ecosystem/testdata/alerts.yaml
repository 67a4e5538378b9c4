# For `promtool test rules`. Each check lists all the alerts that fire at a time.
rule_files: [../../../charts/duopool/files/alerts.yaml]
evaluation_interval: 2m
tests:
  - name: a leader that goes
    interval: 1m
    input_series:
      - {series: 'duopool_workflows{phase="Running"}', values: 0+0x10 stale}
    promql_expr_test:
      - {expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 15m, exp_samples: []}
      - {expr: *firing, eval_time: 25m, exp_samples: [{labels: '{alertname="DuopoolHasNoLeader"}', value: 1}]}
  - name: a pool that loses its nodes while tasks wait
    interval: 1m
    input_series:
      - {series: 'duopool_workflows{phase="Running"}', values: 0+0x300}
      - {series: 'duopool_pool_slots{pool="B"}', values: 8+0x20 0+0x40 8+0x240}
      - {series: 'duopool_pool_waiting_tasks{pool="B",workflow_namespace="a"}', values: 3+0x300}
      - {series: 'duopool_pool_longest_wait_seconds{pool="B"}', values: 0+60x300}
    promql_expr_test:
      - {expr: *firing, eval_time: 30m, exp_samples: []}
      - {expr: *firing, eval_time: 40m, exp_samples: [{labels: '{alertname="DuopoolPoolHasNoSlots"}', value: 1}]}
      - {expr: *firing, eval_time: 3h, exp_samples: []}
      - {expr: *firing, eval_time: 5h, exp_samples: [{labels: '{alertname="DuopoolTasksWaitLong"}', value: 1}]}
  - name: a few disruptions, and then many
    interval: 1m
    input_series:
      - {series: 'duopool_workflows{phase="Running"}', values: 0+0x120}
      - {series: 'duopool_task_attempts_total{pool="B",outcome="Disrupted"}', values: 0+0.5x60 30+2x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 1h, exp_samples: []}
      - {expr: *firing, eval_time: 2h, exp_samples: [{labels: '{alertname="DuopoolPodsAreDisrupted"}', value: 1}]}
  - name: a late run, and then a failed schedule
    interval: 1m
    input_series:
      - {series: 'duopool_workflows{phase="Running"}', values: 0+0x60}
      - {series: 'duopool_workflow_late{workflow_namespace="a",workflow="w"}', values: 1+0x20 stale}
      - {series: 'duopool_schedule_ticks_since_success{workflow_namespace="a",schedule="s"}', values: 0+0x20 1+0x40}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m, exp_samples: []}
      - {expr: *firing, eval_time: 15m, exp_samples: [{labels: '{alertname="DuopoolRunIsLate"}', value: 1}]}
      - {expr: *firing, eval_time: 50m, exp_samples: [{labels: '{alertname="DuopoolScheduleHasNotSucceeded"}', value: 1}]}
  - name: failures among many runs, and then among few, across a restart
    interval: 1m
    input_series:
      - {series: 'duopool_workflows{phase="Running"}', values: 0+0x180}
      - {series: 'duopool_runs_total{phase="Failed"}', values: 0+0.1x90 0+0.1x90}
      - {series: 'duopool_runs_total{phase="Succeeded"}', values: 0+1x90 0+0.1x90}
    promql_expr_test:
      - {expr: *firing, eval_time: 80m, exp_samples: []}
      - {expr: *firing, eval_time: 3h, exp_samples: [{labels: '{alertname="DuopoolRunsFail"}', value: 1}]}
  - name: runs that keep to their plans, and then do not
    interval: 1m
    input_series:
      - {series: 'duopool_workflows{phase="Running"}', values: 0+0x840}
      - {series: 'duopool_makespan_ratio_count', values: 0+0.1x840}
      - {series: 'duopool_makespan_ratio_bucket{le="1.5"}', values: 0+0.1x420 42+0x420}
    promql_expr_test:
      - {expr: *firing, eval_time: 7h, exp_samples: []}
      - {expr: *firing, eval_time: 14h, exp_samples: [{labels: '{alertname="DuopoolRunsOutlastTheirPlans"}', value: 1}]}
  - name: a steady bill that then triples
    interval: 4m
    input_series:
      - {series: 'duopool_workflows{phase="Running"}', values: 0+0x3960}
      - {series: 'duopool_run_bill_total{placement="actual"}', values: 0+1x3240 3240+3x720}
    promql_expr_test:
      - {expr: *firing, eval_time: 9d, exp_samples: []}
      - {expr: *firing, eval_time: 10d, exp_samples: [{labels: '{alertname="DuopoolBillHasJumped"}', value: 1}]}
  - name: a bill with one dear day in each week
    interval: 4m
    input_series:
      - {series: 'duopool_workflows{phase="Running"}', values: 0+0x3600}
      - {series: 'duopool_run_bill_total{placement="actual"}', values: 0+5x360 1800+1x2159 3960+5x360 5760+1x720}
    promql_expr_test:
      - {expr: *firing, eval_time: 8d, exp_samples: []}
