"""Which rank gets which cells, and how they get there."""
