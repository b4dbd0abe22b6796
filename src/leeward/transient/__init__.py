"""The time loop and its step control."""
