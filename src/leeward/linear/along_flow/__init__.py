"""A preconditioner for convection: incomplete factors of each rank's part, in flow order."""
