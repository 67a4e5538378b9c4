# EKS with managed node groups named cpu and gpu, and the Cluster Autoscaler.
#
# EKS does not taint GPU nodes: give the gpu group the taint nvidia.com/gpu=true:NoSchedule.
# To scale from zero, the autoscaler must learn the group's label and taint. Tag its Auto Scaling group:
#   k8s.io/cluster-autoscaler/node-template/label/eks.amazonaws.com/nodegroup = gpu
#   k8s.io/cluster-autoscaler/node-template/taint/nvidia.com/gpu = true:NoSchedule
#
# Also give the gpu group the node label k8s.amazonaws.com/accelerator, with the GPU's type as its value.
# A new node offers its GPUs only once the device plugin runs. Without the label, the autoscaler takes
# the node for ready before then, sees the pod still unschedulable, and adds more nodes.
pools:
  a:
    selector: {matchLabels: {eks.amazonaws.com/nodegroup: cpu}}
  b:
    selector: {matchLabels: {eks.amazonaws.com/nodegroup: gpu}}
    tolerations: [{key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}]
    resources: {limits: {nvidia.com/gpu: 1}}
