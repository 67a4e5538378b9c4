# Writes a book of made-up text, counts the words of each chapter, and ranks them. It needs a store,
# which `make cluster` has. docs/tutorial.md walks through it.
#
# The files and the counts are real. The sleeps stand for work that a GPU would or would not speed up.
apiVersion: duopool.io/v1alpha1
kind: WorkflowTemplate
metadata:
  name: words
spec:
  parameters:
    - {name: chapters, value: 3, description: How many chapters to write and count.}
  pools:
    a: {pricePerHour: "0.10"}
    b: {pricePerHour: "2.50"}
  templates:
    - name: step
      pod: {spec: {containers: [{name: main, image: "busybox:1.37"}]}}
  tasks:
    - name: write
      args: ["${{ params.chapters }}"]
      script: |
        for chapter in $(seq 0 $(($1 - 1))); do
          awk -v c=$chapter 'BEGIN {
            split("the pool task plan file node graph", word)
            for (i = 1; i <= 100000; i++) print word[1 + (i * i + c) % 97 % 11 % 7]
          }' > /book/$chapter
        done
        echo "wrote $1 chapters"
      produces: [{name: book, path: /book/}]
      duration: {a: auto}

    - name: count
      forEach: ${{ lists.range(params.chapters) }}
      consumes: [{from: "${{ tasks.write.files.book }}", subPath: "${{ item }}", path: /chapter}]
      script: |
        echo "counting on pool $DUOPOOL_POOL"
        if [ $DUOPOOL_POOL = A ]; then sleep 10; else sleep 1; fi
        awk '{ n[$1]++ } END { for (w in n) print n[w], w }' /chapter > /out/counts
      produces: [{name: out, path: /out/}]
      duration: {a: auto, b: auto}

    - name: rank
      consumes: [{from: "${{ tasks.count.files.out }}", path: /all}]
      script: |
        if [ $DUOPOOL_POOL = A ]; then sleep 1; else sleep 6; fi
        awk '{ n[$2] += $1 } END { for (w in n) print n[w], w }' /all/*/counts | sort -rn > top
        head -n 1 top
      produces: [{name: top, path: top}]
      outputs: [{name: winner, stdout: true}]
      duration: {a: auto, b: auto}
