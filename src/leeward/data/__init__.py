"""Tables, and the fields of other solvers."""
