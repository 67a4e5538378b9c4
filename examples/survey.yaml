# Counts the trees in each plot of a site. The plots are known only once the run has begun.
apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata:
  name: survey
spec:
  parameters:
    - {name: site, value: north}
    - {name: dense, value: true, description: Whether to build a dense point cloud first.}
  templates:
    - name: step
      pod: {spec: {containers: [{name: main, image: "busybox:1.37"}]}}
  tasks:
    - name: list
      script: |
        echo '["alder", "birch", "chestnut"]' > plots.json
      outputs: [{name: plots, path: plots.json, format: JSON}]
      duration: {a: 1s}
    - name: plot
      forEach: ${{ tasks.list.outputs.plots }}
      itemName: ${{ item }}
      expectedItems: 3
      parallelism: 8
      graph: one-plot
      inputs: {plot: "${{ item }}"}
    - name: total
      command: [echo, "${{ params.site }} has ${{ tasks.plot.outputs.trees.sum() }} trees"]
      outputs: [{name: summary, stdout: true}]
      duration: {a: 1s}
  graphs:
    - name: one-plot
      inputs: [{name: plot}]
      tasks:
        - name: densify
          when: ${{ params.dense }}
          env: [{name: SITE, value: "${{ params.site }}"}]
          script: |
            echo "densifying $SITE"/${{ shellQuote(inputs.plot) }}
            if [ "$DUOPOOL_POOL" = A ]; then sleep 8; else sleep 2; fi
          duration: {a: 8s, b: 2s}
        - name: count
          dependsOn: [densify]
          allowFailure: true
          script: |
            printf %s ${{ shellQuote(inputs.plot) }} | wc -c > trees
          outputs: [{name: trees, path: trees, format: JSON, default: 0}]
          duration: {a: 1s}
      outputs:
        - {name: trees, value: "${{ tasks.count.outputs.trees }}"}
  finally:
    - name: notify
      command: [echo, "${{ workflow.name }}: ${{ workflow.phase }}"]
      duration: {a: 1s}
