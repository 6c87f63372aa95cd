"""The public fitting functions, one file a model, and the fit that they return."""
