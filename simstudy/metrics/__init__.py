"""From results to sums, and from sums to metrics and their errors. Nothing here knows a model."""
