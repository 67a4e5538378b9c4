# Karpenter with NodePools named cpu and gpu.
#
# Karpenter reads a pending pod's affinity, tolerations and GPU limit, and launches a node to fit, so
# both pools scale from zero. Give the gpu NodePool the taint nvidia.com/gpu:NoSchedule. Add each
# pool's pricePerSlotHour, and set slotsPerNode to what the NodePool's nodes hold.
pools:
  a:
    selector: {matchLabels: {karpenter.sh/nodepool: cpu}}
    autoscaling: {bootTime: auto, idleTime: auto, slotsPerNode: 4}
  b:
    selector: {matchLabels: {karpenter.sh/nodepool: gpu}}
    tolerations: [{key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}]
    resources: {limits: {nvidia.com/gpu: 1}}
    autoscaling: {bootTime: auto, idleTime: auto}
