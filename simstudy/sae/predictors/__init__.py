"""The predictors, one file each. `catalogue` lists them and where they apply."""
