"""Tables: from the lines of a file to coordinates and values."""
