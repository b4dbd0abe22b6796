"""Files and pictures of a function."""
