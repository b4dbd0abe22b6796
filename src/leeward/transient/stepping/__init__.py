"""Single steps: a tableau applied to a discretisation, and then the limiter."""
