# Calls a web service, with no image of its own. Run it with -p url=URL.
apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata:
  name: call
spec:
  parameters:
    - {name: url, value: "http://models.example.com/reload"}
  tasks:
    - name: reload
      retries: 3
      timeout: 30s
      http:
        url: ${{ params.url }}
        method: POST
        headers: [{name: Content-Type, value: application/json}]
        body: '{"run": "${{ workflow.name }}"}'
      outputs: [{name: out, stdout: true}]
