"""The limiter for steady states."""
