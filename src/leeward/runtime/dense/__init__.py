"""Many small dense systems at once."""
