"""The flow as a result: its values by name, at any points, and its forces."""
