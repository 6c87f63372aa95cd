defaults: [/papers/wu_jiang, _self_]
description: "Eight readings of Wu and Jiang's (21), against their Method 3."

grid:
  model: [M1, M2, M3, M4, M5, M6, M7, M8]
  m: [30, 60, 100]
  var_area: [0.5, 1, 2, 3, 4]
  var_error: [0.5, 1, 2, 3, 4]
# What is left is the 62 scenarios of the six tables.
exclude:
  - {var_area: [0.5, 2, 3, 4], var_error: [0.5, 2, 3, 4]}
  - {m: [60, 100], var_area: [2, 3, 4]}
  - {m: [60, 100], var_error: [2, 3, 4]}
  - {m: 30, var_area: 0.5}
  - {m: 30, var_error: 0.5}
  - {m: 30, model: [M3, M4, M5, M6, M7, M8]}

methods: [printed, unfloored, normal, hm_moments, f41_once, f3_negated, f3_once, no_f3]
definitions:
  printed: {method: &plug_in simstudy.experiments.wu_jiang_readings.equation_21}
  unfloored: {method: *plug_in, floored: false}
  normal: {method: *plug_in, f3_times: 0, f41_times: 0}
  hm_moments: {method: *plug_in, moments: hall_maiti}
  f41_once: {method: *plug_in, f41_times: 1}
  f3_negated: {method: *plug_in, f3_times: -2}
  f3_once: {method: *plug_in, f3_times: 1}
  no_f3: {method: *plug_in, f3_times: 0}

tables:
  - rows: [m, model, var_area, var_error]
    columns: [metric, method]
    show: {metric: [rb, cv], summary: mean}
figures: []

published:
  select: {method: Method3}
  side_by_side: none
  readings:
    - {name: as printed, swap: [[{method: Method3}, {method: printed}]]}
    - {name: moments not floored, swap: [[{method: Method3}, {method: unfloored}]]}
    - {name: normal theory, swap: [[{method: Method3}, {method: normal}]]}
    - {name: Hall and Maiti's moments, swap: [[{method: Method3}, {method: hm_moments}]]}
    - {name: f41 counted once, swap: [[{method: Method3}, {method: f41_once}]]}
    - {name: f3 negated, swap: [[{method: Method3}, {method: f3_negated}]]}
    - {name: f3 counted once, swap: [[{method: Method3}, {method: f3_once}]]}
    - {name: f3 left out, swap: [[{method: Method3}, {method: no_f3}]]}

remarks:
  - >-
    As printed, (21) is f1 + f2 + 2 f3 + 2 f41 + 2 f42, here with each fourth moment floored at the
    squared variance. Every other reading changes one thing. readings.csv has each cell's verdict.
