"""Checks of an answer against its problem, which say in a note where it misleads."""
