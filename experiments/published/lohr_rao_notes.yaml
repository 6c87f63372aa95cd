- where: {metric: conditional_arb}
  note: >-
    We pool all the areas of one size. If the paper followed one area of each size, as its formula
    for the true MSE suggests, its absolute biases hold more noise; read that way, every cell of
    Table 3 agrees.
