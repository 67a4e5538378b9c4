# Makes a clip, splits it, encodes the segments in parallel, joins them, and draws thumbnails.
# It needs a store (docs/files.md) and no download. Afterwards: duopool cp video join
apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata:
  name: video
spec:
  parameters:
    - {name: image, value: "linuxserver/ffmpeg:latest", description: Any image with sh and ffmpeg.}
    - {name: seconds, value: 8}
  keepLogs: true
  templates:
    - name: ffmpeg
      pod:
        spec:
          containers:
            - name: main
              image: ${{ params.image }}
              env: [{name: ENCODER, value: libx264}]
      # This has not been run on a GPU. Without one, the script below uses libx264 here too.
      onB:
        spec:
          containers:
            - name: main
              env:
                - {name: ENCODER, value: h264_nvenc}
                - {name: NVIDIA_DRIVER_CAPABILITIES, value: "compute,video,utility"}
  tasks:
    - name: shoot
      env: [{name: LENGTH, value: "${{ params.seconds }}"}]
      script: ffmpeg -v error -f lavfi -i "testsrc2=size=640x360:rate=25:duration=$LENGTH" -c:v mjpeg -q:v 3 /tmp/clip.mkv
      produces: [{name: clip, path: /tmp/clip.mkv}]
      duration: {a: 2s}
    - name: split
      consumes: [{from: "${{ tasks.shoot.files.clip }}", path: /in/clip.mkv}]
      script: |
        set -e
        ffmpeg -v error -i /in/clip.mkv -c copy -f segment -segment_time 2 -reset_timestamps 1 /parts/%03d.mkv
        ls /parts
      produces: [{name: parts, path: /parts/}]
      outputs: [{name: names, stdout: true}]
      outputDelay: {aToB: 1s}
      duration: {a: 1s}
    - name: encode
      forEach: ${{ tasks.split.outputs.names.split('\n') }}
      itemName: ${{ item.replace('.mkv', '') }}
      expectedItems: ${{ params.seconds / 2 }}
      consumes: [{from: "${{ tasks.split.files.parts }}", subPath: "${{ item }}", path: /in/part.mkv}]
      script: |
        [ -e /dev/nvidiactl ] || ENCODER=libx264
        echo "encoding with $ENCODER"
        ffmpeg -v error -i /in/part.mkv -c:v "$ENCODER" -pix_fmt yuv420p /tmp/part.mp4
      produces: [{name: part, path: /tmp/part.mp4}]
      outputDelay: {bToA: 1s}
      duration: {a: 10s, b: 2s}
    - name: join
      consumes: [{from: "${{ tasks.encode.files.part }}", path: /parts}]
      script: |
        for part in /parts/*; do echo "file $part"; done > /tmp/list
        ffmpeg -v error -f concat -safe 0 -i /tmp/list -c copy /tmp/film.mp4
      produces: [{name: film.mp4, path: /tmp/film.mp4}]
      duration: {a: 1s}
    - name: thumbnails
      consumes: [{from: "${{ tasks.join.files['film.mp4'] }}", path: /in/film.mp4}]
      script: ffmpeg -v error -i /in/film.mp4 -vf fps=1,scale=160:-1 /pictures/%02d.jpg
      produces: [{name: pictures, path: /pictures/}]
      duration: {a: 1s}
