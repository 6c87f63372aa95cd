- where: {method: HM, model: M6, m: 60}
  note: &misplaced Copied from Hall and Maiti's Table 1, but from the row of another pair of laws.
- where: {method: HM, model: M7, m: 100}
  note: *misplaced
- where: {method: HM, model: M8, m: 60, metric: rb}
  note: *misplaced
- where: {method: HM}
  note: Copied from Hall and Maiti's Table 1, and not simulated by the paper.

- where: {table: 2, model: M8, var_error: 0.5}
  note: The printed values repeat those of M7 above them, so they look like a slip in copying.
- where: {table: 3, model: M4, var_area: 1, var_error: 1, method: [Naive1, Naive2]}
  note: The printed values repeat those of M3 above them, so they look like a slip in copying.
- where: {table: 4, model: M7, var_error: 0.5, method: [Naive1, Naive2], metric: rb}
  note: &from_table2 The printed value repeats one under M8 in Table 2, so it looks like a slip in copying.
- where: {table: 4, model: M8, var_area: 0.5, method: [Naive1, Naive2], metric: cv}
  note: *from_table2

- where: {table: 6, var_area: [2, 3, 4], reading: scaled together}
  note: Scaling both variances leaves this cell outside its band, and the cause is unknown.
- where: {table: 6, var_area: [2, 3, 4]}
  note: >-
    The printed values hardly change with the area variance, as if the error variance had been scaled
    with it. Read that way, 27 of these columns' 30 cells agree, against 16 as headed (see
    wu_jiang_table6_scaled). That is our inference: the paper gives an error variance of 1.

- where: {method: Method3}
  note: >-
    Equation (21) misses the printed row mostly under skewed laws, and the cause is unknown. Of the
    eight readings in wu_jiang_readings, leaving f3 out comes closest, but does not match in full.

- where: {table: 3, model: M2, var_error: 1}
  note: >-
    The printed columns for the ratios 0.5 and 1 seem to be exchanged: each is close to our value for
    the other.

- where: {table: [5, 6], var_error: [2, 3, 4], method: [JLW, Method11, Method12]}
  note: >-
    The area variance is often truncated here, and the printed jackknives vary more than ours. With
    fallback=true, which leaves a negative first term uncorrected, JLW's CV moves further away. The
    cause is unknown.
- where: {table: [5, 6], var_error: [2, 3, 4]}
  note: >-
    The area variance is often truncated here, so small differences in how that is handled matter.
    Prasad-Rao was tried with and without kurtosis, and neither matches. The cause is unknown.
