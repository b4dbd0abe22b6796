"""Pictures and displays of plain arrays. Nothing here is collective, and nothing needs a display."""
