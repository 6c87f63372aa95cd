- where: {quantity: [BHF_prediction, BHF_se]}
  note: Copied from Battese, Harter and Fuller (1988), who predict at the population means.

- where: {table: 10, quantity: var_area}
  note: A misprint, with one digit too many. The printed EBLUPs follow from our value.
- where: {quantity: [var_area, beta1]}
  note: A slip in the last digit. The printed EBLUPs follow from our value.

- where: {quantity: [mu4_area, mu4_error]}
  note: >-
    The printed fourth moments do not follow from the paper's section 2.2, and 3856.36 is printed for
    two different fits. The cause is unknown.

- where: {quantity: [Method21, Method22, Method3]}
  note: >-
    This method rests on the fourth moments, whose printed values we cannot reproduce.

- where: {quantity: PR}
  note: >-
    The printed values are up to 6% below normal-theory Prasad-Rao, and the cause is unknown.

- where: {quantity: JLW}
  note: >-
    Within 0.4 of print, and the same code matches Tables 10 and 11 to the digit. The cause is unknown.
