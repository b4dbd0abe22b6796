"""Local bounds, which keep wiggles off the levels between the global ones: steady and in a step."""
