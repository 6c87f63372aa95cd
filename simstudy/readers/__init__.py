"""Reading users' data files, as people and spreadsheets save them."""
