"""Scenarios, seeds, the runner and the store. Nothing here knows a particular model."""
