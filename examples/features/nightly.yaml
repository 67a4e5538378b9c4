# Batch inference each night, in which a few corrupt videos may fail.
# docs/how-to/recover-from-a-bad-night.md walks through it. The ConfigMap "corrupt" stands for the bad files.
apiVersion: duopool.io/v1alpha1
kind: CronWorkflow
metadata:
  name: videos
spec:
  schedule: "30 1 * * *"
  timeZone: Europe/Berlin
  concurrencyPolicy: Forbid
  catchUp: 3
  workflowSpec:
    lateAfter: 5h
    tasks:
      - name: decode
        forEach: [north, east, south, west]
        itemName: ${{ item }}
        retries: 2
        noRetryOn: [65]
        maxFailures: 25%
        image: busybox:1.37
        env:
          - {name: VIDEO, value: "${{ formatTime(workflow.scheduledAt, '2006-01-02', 'Europe/Berlin') }}/${{ item }}"}
          - {name: CORRUPT, valueFrom: {configMapKeyRef: {name: corrupt, key: videos, optional: true}}}
        command: [sh, -c, 'case "$CORRUPT" in *"$VIDEO"*) echo "$VIDEO is corrupt"; exit 65; esac']
        duration: {b: 1s}
      - name: index
        dependsOn: [decode]
        image: busybox:1.37
        command: [echo, indexed]
        duration: {a: 1s}
    finally:
      - name: notify
        image: busybox:1.37
        command: [echo, "${{ workflow.reason }}: ${{ workflow.message }}"]
        duration: {a: 1s}
