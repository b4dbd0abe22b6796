"""A model and a method on a mesh: its operators, its rates and its residual, at any time."""
