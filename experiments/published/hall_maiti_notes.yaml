- where: {method: naive, metric: rb}
  note: >-
    The printed naive bias does not follow from the stated design. The paper's own Theorem 1 makes it
    shrink like 1/m, as ours does, yet it is about -0.14 at both m = 60 and m = 100. No study size in
    hall_maiti_sensitivity reaches it, and the cause is unknown. The paper also seems at odds with
    itself: its text has the naive estimator too low in 26% of cases under M1 and 29% under M6, while
    Table 1's medians at m = 60, -0.147 and -0.125, need that in at least half of the areas.

- where: {table: 2, method: hm_3pt, metric: cv}
  note: &heads >-
    The two middle columns seem to be exchanged: the values read like RB, RB, CV, CV. Both readings
    were tried, at m = 60 and m = 100.
- where: {table: 2, method: hm_t, metric: rb}
  note: *heads

- where: {metric: rb, method: [hm_3pt, hm_t]}
  note: >-
    The printed bias of the corrected estimator is near +0.08, where theory and our runs give almost
    none. A study of about 25 replicates would print such values, through the noise in its true MSPE
    (see hall_maiti_sensitivity), but would not also print the paper's naive bias.

- where: {table: 1, model: M1, m: 100, method: hm_t, metric: cv}
  note: >-
    The printed CV is about 0.1 below those of the other laws in its column, and below what 100
    resamples allow. It may be a misprint.

- where: {method: jlw, metric: cv}
  note: >-
    The printed CV falls from 0.30 at m = 60 to 0.18 at m = 100, far faster than one over the root
    of m. The cause is unknown.

- where: {metric: cv}
  note: >-
    The CV depends strongly on the numbers of replicates and resamples, which the paper does not
    state. Those assumed here fit most of its printed CVs, but not this one.
