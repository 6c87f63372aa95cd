"""How a scenario becomes data sets and true values."""
