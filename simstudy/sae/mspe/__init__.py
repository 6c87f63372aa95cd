"""The MSPE methods, one file each. `catalogue` lists them and where they apply."""
