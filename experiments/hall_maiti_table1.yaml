defaults: [/papers/hall_maiti, _self_]
description: "Hall and Maiti's Table 1: the double bootstrap under eight error laws."

grid:
  model: [M1, M2, M3, M4, M5, M6, M7, M8]
  m: [60, 100]

tables:
  - rows: [model, summary]
    columns: [m, method, metric]
    show: {metric: [rb, cv], summary: [median, mean]}
    omit: [{method: naive, metric: cv}]
figures:
  - {kind: points, x: model, panels: m}
  - {kind: printed}

published:
  select: {table: 1}
