"""Interfaces between regions, and species that do not fill the domain."""
