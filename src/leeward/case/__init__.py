"""A case file turned into a problem, a method and settings."""
