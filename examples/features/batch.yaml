# Many short items in few pods. docs/batches.md explains it.
apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata:
  name: reviews
spec:
  pools: {a: {startup: 2s}, b: {startup: 2s}}
  tasks:
    # 200 items in 4 pods. The runner starts the script anew for each item.
    - name: clean
      image: busybox:1.37
      forEach: ${{ lists.range(200) }}
      batch: 50
      args: ["${{ item }}"]
      script: echo "review $1 is $(($1 % 5 + 1)) stars"
      outputs: [{name: text, stdout: true}]
      duration: {a: 10ms}

    # One process takes a whole batch, so it loads its model once.
    - name: score
      image: busybox:1.37
      forEach: ${{ tasks.clean.outputs.text }}
      expectedItems: 200
      batch: 100
      batchMode: OneProcess
      args: ["${{ item }}"]
      script: |
        echo "loading the model" >&2
        sleep 1
        while read -r request; do
          case $request in
            *[45]" stars"*) echo happy ;;
            *) echo unhappy ;;
          esac
          echo 0 >&3
        done
      outputs: [{name: mood, stdout: true}]
      duration: {b: 10ms}

    - name: count
      image: busybox:1.37
      script: echo "${{ size(tasks.score.outputs.mood.filter(mood, mood == 'happy')) }} of 200 are happy"
      duration: {a: 1s}
