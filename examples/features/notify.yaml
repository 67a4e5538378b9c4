# Tells a webhook how the run ended, whether it succeeded, failed, timed out or was cancelled.
# The Secret "webhook" has the key "authorization", with a value such as "Bearer TOKEN".
apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata:
  name: notify
spec:
  parameters:
    - {name: url, value: "https://hooks.example.com/pipelines"}
    - {name: exitCode, value: 0}
  tasks:
    - name: work
      image: busybox:1.37
      command: [sh, -c, 'echo "the work is \"done\""; exit "$0"', "${{ params.exitCode }}"]
  finally:
    - name: tell
      retries: 3
      timeout: 30s
      # A webhook that is down does not fail a run that has succeeded.
      allowFailure: true
      http:
        url: ${{ params.url }}
        method: POST
        headers:
          - {name: Content-Type, value: application/json}
          - {name: Authorization, valueFrom: {secretKeyRef: {name: webhook, key: authorization, optional: true}}}
        # toJSON keeps the body valid, whatever a task's message holds.
        body: >-
          ${{ toJSON({
            'text': workflow.namespace + '/' + workflow.name + ': ' + workflow.phase + '. ' + workflow.message,
            'reason': workflow.reason,
            'failed': workflow.failures.map(task, task.name)
          }) }}
