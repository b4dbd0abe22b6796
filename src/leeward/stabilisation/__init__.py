"""The lengths and parameters of a cell, in UFL, that the methods share."""
