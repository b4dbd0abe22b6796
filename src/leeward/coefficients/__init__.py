"""What a user gives as a coefficient, turned into a checked field."""
