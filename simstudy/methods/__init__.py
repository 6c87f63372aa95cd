"""How a data set becomes a result: built-in parts, and users' functions."""
