description: "Where model-based MSPEs mislead on one fixed population."

family: population
population: simstudy.experiments.populations.ranked_effects
formula: y ~ x
area: area
replicates: 1000
grid:
  sample_size: [10, 40]
area_groups: {typical: 1-20, between: 21-35, extreme: 36-40}

methods: [direct, greg, synthetic, eblup, fay_herriot]
metrics: [rmse, rb, coverage]

tables:
  - caption: Means over areas, in groups by the size of the area's effect.
    rows: [sample_size, method]
    columns: [metric, area_group]
    show: {metric: [rmse, rb, coverage], area_group: [typical, extreme, all], summary: mean}
    digits: 2
figures:
  - kind: areas
    metrics: [rb, coverage]
    show: {method: [direct, greg, eblup, fay_herriot]}

remarks:
  - >-
    The model is true, and the areas are numbered by the size of their effects. A model-based MSPE
    averages over all the effects that an area might have had. On one population it is therefore too
    large for typical areas and too small for extreme ones, while the design-based variances hold in each.
