"""Looking at data files, and getting them."""
