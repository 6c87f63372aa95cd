"""The family `population`: repeated samples of a finite population, or repeated populations."""
