family: theirs.counts
replicates: 20
grid:
  rate: [1, 3]
methods: [raw]
definitions:
  raw: {method: theirs.rate_variance, predictor: theirs.rate}
figures: []
