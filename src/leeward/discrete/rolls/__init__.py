"""Closed streamlines: where they are, and a flow along which their profile leaks nothing."""
