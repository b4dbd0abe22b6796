"""Pictures and displays of plain arrays. None of them needs a screen."""
