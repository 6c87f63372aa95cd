"""A survey of a finite population: its indicators, and their estimators under design and model."""
