"""Stokes flow and laminar flow, by Taylor-Hood elements."""
