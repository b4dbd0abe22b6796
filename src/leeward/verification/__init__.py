"""Exact solutions, and the published problems behind `leeward verify`."""
