# Two sizes of CPU node, a whole A100, two sizes of slice, and spot versions at a third of the price.
a:
  defaultFlavor: cpu32
  flavors:
    - {name: cpu32, selector: {matchLabels: {kind: cpu32}}, pricePerSlotHour: "1.00"}
    - {name: cpu16, selector: {matchLabels: {kind: cpu16}}, pricePerSlotHour: "0.50"}
    - {name: cpu16-spot, spotOf: cpu16, selector: {matchLabels: {kind: cpu16-spot}}, pricePerSlotHour: "0.17"}
b:
  tolerations: [{key: nvidia.com/gpu, operator: Exists}]
  resources: {limits: {nvidia.com/gpu: 1}}
  defaultFlavor: a100
  flavors:
    - {name: a100, selector: {matchLabels: {kind: a100}}, pricePerSlotHour: "2.00"}
    - {name: mig-2g, resources: {limits: {nvidia.com/mig-2g.10gb: 1}}, pricePerSlotHour: "0.67"}
    - {name: mig-1g, resources: {limits: {nvidia.com/mig-1g.5gb: 1}}, pricePerSlotHour: "0.29"}
    - {name: a100-spot, spotOf: a100, selector: {matchLabels: {kind: a100-spot}}, pricePerSlotHour: "0.67"}
