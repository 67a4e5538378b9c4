# Argo packs an artifact as a .tgz unless told not to, and unpacks one that it reads.
#
# phase: Succeeded
# line: from a folder, as it is, packed: folder/file
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: buckets}
spec:
  entrypoint: main
  templates:
    - name: main
      steps: [[{name: write, template: write}], [{name: read, template: read}]]
    - name: write
      container: {image: "busybox:1.37", command: [sh, -c, "mkdir -p /made/folder && echo from a folder > /made/folder/file && echo as it is > /made/plain"]}
      outputs:
        artifacts:
          - name: packed
            path: /made/folder
            s3: &bucket
              endpoint: "{{workflow.parameters.endpoint}}"
              insecure: true
              bucket: "{{workflow.parameters.bucket}}"
              key: "{{workflow.uid}}/folder.tgz"
              accessKeySecret: {name: argo, key: accesskey}
              secretKeySecret: {name: argo, key: secretkey}
          - {name: plain, path: /made/plain, archive: {none: {}}, s3: {key: plain.txt}}
    - name: read
      inputs:
        artifacts:
          - {name: unpacked, path: /in/folder, s3: *bucket}
          - {name: packed, path: /in/folder.tgz, archive: {none: {}}, s3: *bucket}
          - {name: plain, path: /in/plain, s3: {key: plain.txt}}
      container:
        image: busybox:1.37
        command: [sh, -c, 'echo "$(cat /in/folder/file), $(cat /in/plain), packed: $(tar -tzf /in/folder.tgz | grep file)" >> {{workflow.parameters.journal}}']
