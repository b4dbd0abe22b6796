"""Numbers read off a function: probes, errors and the balance."""
