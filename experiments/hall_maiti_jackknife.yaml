defaults: [/papers/hall_maiti, _self_]
description: "Hall and Maiti's comparison with the jackknife, from their text."

grid:
  model: [M1]
  m: [60, 100]
methods: [jlw, hm_3pt, hm_t]

tables:
  - rows: [m, summary]
    columns: [method, metric]
    show: {metric: [rb, cv], summary: [median, mean]}
figures:
  - {kind: points, x: m, width: single}

published:
  select: {table: text}
