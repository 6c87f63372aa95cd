"""From a user's data frames and formulas to checked arrays."""
