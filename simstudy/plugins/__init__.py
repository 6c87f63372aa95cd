"""Finding, keying and shipping users' code, for families, methods and metrics."""
