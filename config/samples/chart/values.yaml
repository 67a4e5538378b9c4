image: busybox:1.37
schedule: "0 2 * * *"
# Each replaces the value of the pipeline's parameter of that name.
parameters: {}
