apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata:
  creationTimestamp: "2026-12-20T03:52:31Z"
  generation: 1
  name: photos
  namespace: default
  uid: 69e4e5a6-cc3b-4e18-8d9c-8ff8fcfb5104
spec:
  tasks:
  - args:
    - "2"
    duration:
      a: 2s
    name: fetch
    outputDelay:
      aToB: 3s
  - args:
    - "6"
    - "4"
    dependsOn:
    - fetch
    duration:
      a: 6s
      b: 4s
    name: thumbnails
    outputDelay:
      aToB: 2s
      bToA: 2s
  - args:
    - "16"
    - "2"
    dependsOn:
    - fetch
    duration:
      a: 16s
      b: 2s
    name: detect
    outputDelay:
      aToB: 3s
      bToA: 3s
  - args:
    - "1"
    - "2"
    dependsOn:
    - detect
    duration:
      a: 1s
      b: 2s
    name: crop
    outputDelay:
      aToB: 3s
      bToA: 3s
  - args:
    - "14"
    - "2"
    dependsOn:
    - crop
    duration:
      a: 14s
      b: 2s
    name: embed
    outputDelay:
      aToB: 1s
      bToA: 1s
  - args:
    - "2"
    - "8"
    dependsOn:
    - embed
    - thumbnails
    duration:
      a: 2s
      b: 8s
    name: index
  templates:
  - name: step
    onB:
      spec:
        containers:
        - env:
          - name: DEVICE
            value: cuda
          name: main
    pod:
      spec:
        containers:
        - command:
          - sh
          - -c
          - echo "$DUOPOOL_TASK on $DEVICE"; if [ "$DUOPOOL_POOL" = A ]; then sleep
            "$1"; else sleep "$2"; fi
          - step
          env:
          - name: DEVICE
            value: cpu
          image: busybox:1.37
          name: main
status:
  conditions:
  - lastTransitionTime: "2026-12-20T03:52:32Z"
    message: 4/6 tasks succeeded
    observedGeneration: 1
    reason: Running
    status: "False"
    type: Ready
  - lastTransitionTime: "2026-12-20T03:52:32Z"
    message: 4/6 tasks succeeded
    observedGeneration: 1
    reason: Running
    status: "True"
    type: Reconciling
  - lastTransitionTime: "2026-12-20T03:52:32Z"
    message: ""
    observedGeneration: 1
    reason: Running
    status: "False"
    type: Stalled
  expectedFinishAt: "2026-12-20T03:52:47Z"
  expectedMakespan: 14.324s
  observedGeneration: 1
  phase: Running
  plan:
    baselines:
      allA:
        cost: "0"
        costSaved: "-6"
        makespan: 35s
        timeOnB: 0s
        timeSaved: 21s
      allB:
        cost: "18"
        costSaved: "12"
        makespan: 19s
        timeOnB: 18s
        timeSaved: 5s
      fastestPool:
        cost: "8"
        costSaved: "2"
        makespan: 19s
        timeOnB: 8s
        timeSaved: 5s
    cost: "6"
    lowerBound: 14s
    makespan: 14s
    method: series-parallel
    optimal: true
    timeOnA: 10s
    timeOnB: 6s
  planInputs: 322378bebf44e140
  progress: 4/6
  startedAt: "2026-12-20T03:52:32.919883Z"
  tasks:
  - attempt: 1
    fingerprint: b4894377e008d1e1
    finishedAt: "2026-12-20T03:52:35.090574Z"
    generation: 1
    name: fetch
    phase: Succeeded
    plannedStart: 0s
    pool: A
    startedAt: "2026-12-20T03:52:33.142908Z"
  - attempt: 1
    fingerprint: bb19368e4fa171d2
    finishedAt: "2026-12-20T03:52:41.162122Z"
    generation: 1
    name: thumbnails
    phase: Succeeded
    plannedStart: 2s
    pool: A
    startedAt: "2026-12-20T03:52:35.180886Z"
  - attempt: 1
    fingerprint: 14b237447e4c8d27
    finishedAt: "2026-12-20T03:52:40.137837Z"
    generation: 1
    name: detect
    phase: Succeeded
    plannedStart: 5s
    pool: B
    startedAt: "2026-12-20T03:52:38.149242Z"
  - attempt: 1
    fingerprint: 7ca276a5fe3897d5
    finishedAt: "2026-12-20T03:52:42.192888Z"
    generation: 1
    name: crop
    phase: Succeeded
    plannedStart: 7s
    pool: B
    startedAt: "2026-12-20T03:52:40.197726Z"
  - attempt: 1
    fingerprint: 5226a804c7f2f22a
    generation: 1
    name: embed
    phase: Running
    plannedStart: 9s
    pool: B
    startedAt: "2026-12-20T03:52:42.243439Z"
  - fingerprint: d4b6cc9c630233ef
    generation: 1
    name: index
    phase: Waiting
    plannedStart: 12s
    pool: A
